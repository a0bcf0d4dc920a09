import uuid
from dataclasses import dataclass

import pytest

from tests.bridge.ranking.mirrored.support import FIELDS, built, like, mirrored
from tests.bridge.support import Bridge, serve
from tests.mirroring.support import Site
from tests.support.oracle import Oracle, random_texts
from tests.support.proxy import Proxy

_READS = ("_search", "_msearch", "_mtermvectors", "_mget", "_pit", "point_in_time", "scroll")


def _refusing_writes(request, forward):
    path, _, query = request.path.partition("?")
    is_read = path.endswith(_READS) if request.method == "POST" else request.method in ("GET", "HEAD")
    if is_read and "_refresh" not in path and "refresh=" not in query:
        return forward()
    return pytest.fail(f"{request.method} {request.path} is no read")


@dataclass
class Front:
    """A bridge that reaches its cluster through a proxy which refuses every write."""

    bridge: Bridge
    site: Site
    texts: dict
    oracle: Oracle

    def post(self, body, query=""):
        return self.bridge.post(self.site.name, body, query)

    def search(self, body, query=""):
        return mirrored(self.bridge, self.site.name, body, query)

    def best(self, ids=(), texts=(), passes=lambda number: True):
        return self.oracle.like(ids, texts, 10_000, {id for id in self.texts if passes(int(id[1:]))})


def _site(url, folder):
    with Proxy(url, intercept=_refusing_writes) as proxy:
        site = Site(f"{url}/t{uuid.uuid4().hex[:12]}", proxy, folder)
        try:
            yield site
        finally:
            for index in site.rest("GET", f"{site.name}*"):
                site.rest.drop(index)


def _front(site):
    texts = random_texts(900)
    documents = {
        id: {"body": text, "rank": n, "group": f"g{n % 30}"} for n, (id, text) in enumerate(texts.items())
    }
    site.make("", documents, FIELDS, number_of_shards=2)
    others = [part for suffix in ("-a", "-b*", "-c", "-d") for part in ("--mirror", site.name + suffix)]
    with serve(
        site.proxy.url, "--mirror", site.name, *others, "--data", site.folder, "--window", 50
    ) as bridge:
        built(bridge, site.name, like("w1"))
        yield Front(bridge, site, texts, Oracle(texts))


@pytest.fixture(scope="module")
def front(each_mirrorable_server, tmp_path_factory):
    """On every server in turn. No test changes its index, and the names with -a to -d are free."""
    for site in _site(each_mirrorable_server, tmp_path_factory.mktemp("mirrors")):
        yield from _front(site)


@pytest.fixture
def site(server_url, tmp_path):
    yield from _site(server_url, tmp_path / "mirrors")
