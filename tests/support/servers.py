"""A pytest plugin that provides real servers. Each starts when a test first needs it, and once only."""

import os
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest

from spsearch.errors import Error
from spsearch.node import Node, missing_tools
from spsearch.node.recipes import DEFAULT_VERSION, SECURED

DEFAULT = "default"
_VERSIONS = {DEFAULT: DEFAULT_VERSION, "opensearch-3.9": "3.9", "elasticsearch-7.10": "7.10"}


def chosen_servers(environ):
    if environ.get("SPSEARCH_TEST_URL"):
        return [DEFAULT]
    wanted = environ.get("SPSEARCH_TEST_SERVERS", "").replace(",", " ").split()
    if unknown := [name for name in wanted if name not in _VERSIONS]:
        raise pytest.UsageError(
            f"SPSEARCH_TEST_SERVERS names {', '.join(unknown)}. Choose from {', '.join(_VERSIONS)}."
        )
    return [name for name in _VERSIONS if name in wanted or not wanted]


SERVERS = chosen_servers(os.environ)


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
    if name != DEFAULT:
        require_tools(_VERSIONS[name])
    elif url := os.environ.get("SPSEARCH_TEST_URL"):
        return url.rstrip("/")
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
    """Return a function from a name in SERVERS to that server's URL."""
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


if __name__ == "__main__":
    lacking = {version: missing_tools(version) for version in [*map(_VERSIONS.get, SERVERS), SECURED]}
    needs = [
        f"The server {version} needs {' and '.join(tools)}." for version, tools in lacking.items() if tools
    ]
    sys.exit(" ".join([*needs, "Install that, and put it on PATH or in JAVA_HOME."]) if needs else 0)
