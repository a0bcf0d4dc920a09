"""The configuration of OpenSearch's security plugin: a certificate, and one administrator."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from spsearch.errors import Error
from spsearch.node.recipes import SECURITY_PLUGIN

ADMIN = "admin"

# The least that bcrypt takes. The usual 12 cost a third of a second at each first sign-in.
_ROUNDS = 4
_SUBJECT = "CN=node"
# The key guards only the node's talk with itself, and lies in a private folder.
_STORE_PASSWORD = "changeit"


def secure(home: Path, assembled: Path, java: Path, password: str) -> dict[str, object]:
    """Write the plugin's files under `home`, and return the settings that the server needs."""
    config = home / "config"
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
