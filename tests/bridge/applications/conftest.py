import uuid
from contextlib import ExitStack
from functools import cache

import pytest

import spsearch
from tests.bridge.applications.site import FIELDS, like, make, posts
from tests.bridge.conftest import Setup
from tests.bridge.support import Client, serve
from tests.support.rest import Rest
from tests.support.waiting import eventually


@pytest.fixture(scope="package")
def _sites(tmp_path_factory):
    """Return a function that gives a server's site, attached or mirrored. One bridge serves both."""

    @cache
    def name_of(url, way):
        name = f"t{uuid.uuid4().hex[:12]}"
        stack.callback(Rest(url).drop, name)
        make(Rest(url), name, posts(), shards=2)
        return name

    @cache
    def index_of(url):
        return stack.enter_context(spsearch.attach(f"{url}/{name_of(url, 'attached')}", FIELDS))

    @cache
    def bridge_of(url, match):
        options = ["--mirror", name_of(url, "mirror"), "--data", tmp_path_factory.mktemp("mirrors")]
        return stack.enter_context(serve(url, *options, *(["--match", match] if match else [])))

    def site(url, way, match=None, can_attach=True):
        found = Setup(
            bridge_of(url, match), Client(url), index_of(url) if can_attach else None, name_of(url, way)
        )
        eventually(lambda: found.post({"query": like()}).headers["spsearch-plan"] != "builtin")
        return found

    with ExitStack() as stack:
        yield site


@pytest.fixture(params=["attached", "mirror"])
def way(request):
    return request.param


@pytest.fixture
def site(_sites, server_url, way):
    """Its `index` is the attached one, which has the same posts as the mirrored."""
    return _sites(server_url, way)


@pytest.fixture
def each_site(_sites, each_server, way):
    return _sites(each_server, way)


@pytest.fixture
def builtin_site(_sites, server_url, way):
    """The same indices, behind a bridge with `--match builtin`."""
    return _sites(server_url, way, "builtin")


@pytest.fixture
def new_elasticsearch_site(_sites, each_new_elasticsearch):
    """Mirrored, and with no `index`, since those servers lack Painless."""
    return _sites(each_new_elasticsearch, "mirror", can_attach=False)


@pytest.fixture
def attached(_sites, server_url):
    return _sites(server_url, "attached")
