import uuid
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

import spsearch
from tests.bridge.support import Bridge, Client, corpus, serve
from tests.support.rest import Rest


@dataclass
class Setup:
    bridge: Bridge
    direct: Client
    index: spsearch.Index
    name: str

    def post(self, *arguments, **options):
        return self.bridge.post(self.name, *arguments, **options)

    def search(self, *arguments, **options):
        return self.bridge.search(self.name, *arguments, **options)


@contextmanager
def _set_up(url):
    name = f"t{uuid.uuid4().hex[:12]}"
    try:
        with spsearch.create(f"{url}/{name}", shards=2) as index, serve(url) as bridge:
            index.add(corpus())
            yield Setup(bridge, Client(url), index, name)
    finally:
        Rest(url).drop(name)


@pytest.fixture(scope="package")
def news(server_url):
    """A bridge before the default server, and an index there that no test changes."""
    with _set_up(server_url) as setup:
        yield setup


@pytest.fixture(scope="module")
def each_news(each_server):
    """The same on every server in turn."""
    with _set_up(each_server) as setup:
        yield setup


@pytest.fixture
def new_name(new_target, server_url):
    return lambda: new_target(server_url).rpartition("/")[2]
