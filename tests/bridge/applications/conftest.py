import uuid
from contextlib import ExitStack

import pytest

import spsearch
from tests.bridge.applications.site import FIELDS, like, make, posts, until
from tests.bridge.conftest import Setup
from tests.bridge.support import Client, serve
from tests.support.rest import Rest


@pytest.fixture(scope="package")
def _sites(tmp_path_factory):
    """Return a function that gives a server's site, attached or mirrored. One bridge serves both."""
    made = {}

    def site(url, way):
        if url not in made:
            names = {each: f"t{uuid.uuid4().hex[:12]}" for each in ("attached", "mirror")}
            for name in names.values():
                stack.callback(Rest(url).drop, name)
                make(Rest(url), name, posts(), shards=2)
            index = stack.enter_context(spsearch.attach(f"{url}/{names['attached']}", FIELDS))
            bridge = stack.enter_context(
                serve(url, "--mirror", names["mirror"], "--data", tmp_path_factory.mktemp("mirrors"))
            )
            made[url] = {each: Setup(bridge, Client(url), index, name) for each, name in names.items()}
        found = made[url][way]
        until(lambda: found.post({"query": like()}).headers["spsearch-plan"] != "builtin")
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
def attached(_sites, server_url):
    return _sites(server_url, "attached")
