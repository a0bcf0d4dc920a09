"""A pytest plugin that provides real servers. Each starts when a test first needs it, and once only."""

import json
import os
import sys
import time
import uuid
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from urllib3.util import parse_url

from spsearch.errors import Error
from spsearch.node import Node, missing_tools
from spsearch.node.recipes import DEFAULT_VERSION, SECURED
from spsearch.node.security import add_elasticsearch_user
from tests.support.rest import Rest

DEFAULT = "default"
SECURED_ELASTICSEARCH = "elasticsearch-8.19-secured"
_WITH_PAINLESS = {DEFAULT: DEFAULT_VERSION, "opensearch-3.9": "3.9", "elasticsearch-7.10": "7.10"}
# Elastic's test distributions lack Painless, analysis-common and `GET /`, so they can only be mirrored.
_MIRROR_ONLY = {"elasticsearch-8.19": "8.19", "elasticsearch-9.1": "9.1"}
_VERSIONS = _WITH_PAINLESS | _MIRROR_ONLY | {SECURED_ELASTICSEARCH: "8.19-secured"}


def chosen_servers(environ):
    """The names of the servers to test on, each with the URL of a running one or with ""."""
    entries = environ.get("SPSEARCH_TEST_SERVERS", "").replace(",", " ").split()
    wanted = {name: url for name, _, url in (entry.partition("=") for entry in entries)}
    if url := environ.get("SPSEARCH_TEST_URL"):
        wanted[DEFAULT] = url
    if unknown := [name for name in wanted if name not in _VERSIONS]:
        raise pytest.UsageError(
            f"SPSEARCH_TEST_SERVERS names {', '.join(unknown)}. Choose from {', '.join(_VERSIONS)}."
        )
    return {name: wanted.get(name, "").rstrip("/") for name in _VERSIONS if name in wanted or not wanted}


CHOSEN = chosen_servers(os.environ)
SERVERS = [name for name in CHOSEN if name in _WITH_PAINLESS]
MIRROR_ONLY_SERVERS = [name for name in CHOSEN if name in _MIRROR_ONLY]


def require_tools(version=DEFAULT_VERSION):
    """Skip a test that needs a local node which cannot run here. In CI, fail it."""
    if missing := missing_tools(version):
        reason = f"a local node of version {version} needs {' and '.join(missing)}"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def _docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def _container():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import HttpWaitStrategy

    container = DockerContainer(
        f"opensearchproject/opensearch:{DEFAULT_VERSION}",
        env={
            "discovery.type": "single-node",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
            "node.roles": "cluster_manager,data,ingest,remote_cluster_client,search",
            "node.search.cache.size": "256mb",
            "path.repo": "/tmp/snapshots",
            "DISABLE_INSTALL_DEMO_CONFIG": "true",
            "DISABLE_SECURITY_PLUGIN": "true",
            "OPENSEARCH_JAVA_OPTS": "-Xms1g -Xmx1g",
        },
    )
    container.ports["9200"] = ("127.0.0.1", None)  # with_bind_ports cannot keep it to loopback.
    container.waiting_for(HttpWaitStrategy(9200, "/_cluster/health").with_startup_timeout(300))
    with container:
        yield f"http://127.0.0.1:{container.get_exposed_port(9200)}"


def start_server(name, stack):
    """Return the server's URL. It runs until `stack` closes."""
    if url := chosen_servers(os.environ).get(name):
        return url
    if name != DEFAULT:
        require_tools(_VERSIONS[name])
    elif _docker_answers():
        return stack.enter_context(_container())
    elif missing := missing_tools():
        pytest.fail(
            "The tests need a server. "
            f"Set SPSEARCH_TEST_URL, start Docker, or install {' and '.join(missing)}.",
            pytrace=False,
        )
    return stack.enter_context(Node(_VERSIONS[name])).url


@pytest.fixture(scope="session")
def server_named():
    """Return a function from a server's name to its URL."""
    outcomes = {}

    def url_of(name):
        if name not in outcomes:
            try:
                outcomes[name] = start_server(name, stack)
            except (Error, pytest.skip.Exception, pytest.fail.Exception) as failure:
                outcomes[name] = failure  # Or every later test would wait for the same failure.
        if isinstance(outcomes[name], BaseException):
            raise outcomes[name]
        return outcomes[name]

    with ExitStack() as stack:
        yield url_of


@pytest.fixture(scope="session")
def server_url(server_named):
    """The URL of the default server."""
    return server_named(DEFAULT)


@pytest.fixture(scope="session")
def snapshot_repository(server_url):
    """The name of a snapshot repository on the default server, which can also mount searchable snapshots."""
    rest, name = Rest(server_url), f"r{uuid.uuid4().hex[:12]}"
    [node] = rest("GET", "_nodes/_local/settings")["nodes"].values()
    if "search" not in node["roles"] or not node["settings"]["path"].get("repo"):
        reason = "the default server lacks the role `search` or the setting `path.repo`"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    rest("PUT", f"_snapshot/{name}", {"type": "fs", "settings": {"location": name}})
    yield name
    rest("DELETE", f"_snapshot/{name}")


@pytest.fixture(scope="session")
def secured_elasticsearch_url(server_named):
    """The URL of an Elasticsearch with security, with the administrator's name and password."""
    if SECURED_ELASTICSEARCH not in CHOSEN:
        pytest.skip(f"SPSEARCH_TEST_SERVERS does not name {SECURED_ELASTICSEARCH}")
    return server_named(SECURED_ELASTICSEARCH)


@pytest.fixture(scope="session")
def elasticsearch_user(secured_elasticsearch_url):
    """Return a function that makes a user, and returns the server's URL with that user's login.

    Each grant is an entry of a role's `indices`, such as `{"names": ["news"], "privileges": ["read"]}`.
    """
    [node] = Rest(secured_elasticsearch_url)("GET", "_nodes/_local/settings")["nodes"].values()
    config = Path(node["settings"]["path"]["home"], "config")

    def make(*grants, cluster=()):
        name, password = f"u{uuid.uuid4().hex[:12]}", uuid.uuid4().hex
        with (config / "roles.yml").open("a") as roles:
            roles.write(f"{name}: {json.dumps({'cluster': list(cluster), 'indices': list(grants)})}\n")
        add_elasticsearch_user(config, name, password, role=name)
        user = Rest(parse_url(secured_elasticsearch_url)._replace(auth=f"{name}:{password}").url)
        deadline = time.monotonic() + 60
        while True:
            granted = user("GET", "_security/user/_privileges", ok=[401])
            if granted.get("indices") or granted.get("cluster"):
                return user.url
            assert time.monotonic() < deadline, "the server did not take the role; its log says why"
            time.sleep(0.1)

    return make


if __name__ == "__main__":
    lacking = {version: missing_tools(version) for version in [*map(_VERSIONS.get, CHOSEN), SECURED]}
    needs = [
        f"The server {version} needs {' and '.join(tools)}." for version, tools in lacking.items() if tools
    ]
    sys.exit(" ".join([*needs, "Install that, and put it on PATH or in JAVA_HOME."]) if needs else 0)
