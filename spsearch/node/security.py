"""The configuration of a secured node: one administrator and, for OpenSearch, a certificate."""

import base64
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

from spsearch.errors import Error
from spsearch.node.recipes import SECURITY_PLUGIN, Recipe

ADMIN = "admin"

# The least that bcrypt takes. The usual 12 cost a third of a second at each first sign-in.
_ROUNDS = 4
_PBKDF2_ROUNDS = 1000  # Likewise the least that Elasticsearch offers.
_SUBJECT = "CN=node"
# The key protects only the node's connections to itself, and is in a private folder.
_STORE_PASSWORD = "changeit"


def secure(recipe: Recipe, home: Path, assembled: Path, java: Path, password: str) -> dict[str, object]:
    """Write the security files under `home`, and return the settings that the server needs."""
    if recipe.security_plugin:
        return _secure_opensearch(home / "config", assembled, java, password)
    return _secure_elasticsearch(home / "config", password)


def add_elasticsearch_user(config: Path, name: str, password: str, role: str) -> None:
    """Add a user to the file realm, as `bin/elasticsearch-users` would."""
    salt = os.urandom(32)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _PBKDF2_ROUNDS, dklen=32)
    hashed = b"$".join(map(base64.b64encode, (salt, key))).decode()
    with (config / "users_roles").open("a") as roles, (config / "users").open("a") as users:
        roles.write(f"{role}:{name}\n")
        users.write(f"{name}:{{PBKDF2}}{_PBKDF2_ROUNDS}${hashed}\n")


def _secure_elasticsearch(config: Path, password: str) -> dict[str, object]:
    """Users and roles live in files, since the security index needs the module analysis-common."""
    config.mkdir()
    (config / "roles.yml").touch()
    add_elasticsearch_user(config, ADMIN, password, "superuser")
    return {
        "xpack.security.enabled": True,
        "xpack.security.authc.password_hashing.algorithm": f"pbkdf2_{_PBKDF2_ROUNDS}",
        "resource.reload.interval.high": "200ms",  # How soon the server sees a change to those files.
    }


def _secure_opensearch(config: Path, assembled: Path, java: Path, password: str) -> dict[str, object]:
    plugin_config = config / "opensearch-security"
    shutil.copytree(assembled / SECURITY_PLUGIN / "config", plugin_config)
    # These replace the plugin's sample users, whose passwords are public.
    _write(plugin_config / "internal_users.yml", "internalusers", {"hash": _hash(assembled, java, password)})
    _write(plugin_config / "roles_mapping.yml", "rolesmapping", {"users": [ADMIN]}, name="all_access")
    _make_certificate(config, java)
    settings: dict[str, object] = {
        "ssl.http.enabled": False,
        "ssl.transport.enforce_hostname_verification": False,
        "password.hashing.bcrypt.rounds": _ROUNDS,
        "nodes_dn": [_SUBJECT],
        "allow_default_init_securityindex": True,
        "restapi.roles_enabled": ["all_access"],
        "compliance.salt": os.urandom(8).hex(),
    }
    # The transport needs TLS even on one node. The certificate is its own authority.
    for store in ("keystore", "truststore"):
        settings[f"ssl.transport.{store}_filepath"] = f"{store}.p12"
        settings[f"ssl.transport.{store}_type"] = "PKCS12"
        settings[f"ssl.transport.{store}_password"] = _STORE_PASSWORD
    return {f"plugins.security.{key}": value for key, value in settings.items()}


def _write(path: Path, kind: str, entry: dict[str, object], name: str = ADMIN) -> None:
    path.write_text(json.dumps({"_meta": {"type": kind, "config_version": 2}, name: entry}))  # JSON is YAML.


def _hash(assembled: Path, java: Path, password: str) -> str:
    jars = os.pathsep.join(str(assembled / folder / "*") for folder in (SECURITY_PLUGIN, "lib"))
    hasher: list[str | Path] = [java, "-cp", jars, "org.opensearch.security.tools.Hasher", "-env", "PASSWORD"]
    hasher += ["-a", "BCrypt", "-r", str(_ROUNDS)]
    return _run(hasher, PASSWORD=password).split()[-1]


def _make_certificate(config: Path, java: Path) -> None:
    def keytool(store: str, *options: str | Path) -> None:
        where = ["-keystore", str(config / f"{store}.p12"), "-storepass", _STORE_PASSWORD]
        _run([java.resolve().with_name("keytool"), *options, "-storetype", "PKCS12", *where])

    keytool("keystore", "-genkeypair", "-keyalg", "RSA", "-dname", _SUBJECT, "-validity", "365")
    keytool("keystore", "-exportcert", "-file", config / "node.crt")
    keytool("truststore", "-importcert", "-noprompt", "-file", config / "node.crt")


def _run(command: list[str | Path], **environment: str) -> str:
    try:
        return subprocess.check_output(
            command, env=environment, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
    except (OSError, subprocess.CalledProcessError) as error:
        cause = " ".join(str(getattr(error, "stderr", None) or error).split())
        raise Error(
            f"Cannot set up the security plugin ({cause}). Put a full Java, with its keytool, in JAVA_HOME."
        ) from error
