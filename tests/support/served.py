"""A pytest plugin with fixtures for an index on a real server."""

import pytest

import spsearch
from spsearch.opensearch import engine
from spsearch.opensearch.writing import lease
from tests.support.oracle import as_documents
from tests.support.rest import Rest


class Served:
    """An index's name on a real server, with a way to reach it past spsearch."""

    def __init__(self, target):
        self.target = target
        self.url, _, self.name = target.rpartition("/")
        self.rest = Rest(self.url)

    def create(self, texts, **options):
        index = spsearch.create(self.target, **options)
        index.add(as_documents(texts))
        return index

    def existing(self, texts, mappings=None, **settings):
        """Make it as an application would, with the text in `body`."""
        mappings = {"properties": {"body": {"type": "text", "analyzer": "whitespace"}}} | (mappings or {})
        self.rest("PUT", self.name, {"mappings": mappings, "settings": {"number_of_replicas": 0, **settings}})
        if texts:
            self.rest.load(self.name, {id: {"body": text} for id, text in texts.items()})

    def source(self, id):
        return self.rest("GET", f"{self.name}/_doc/{id}")["_source"]

    def through(self, proxy):
        return f"{proxy.url}/{self.name}"


@pytest.fixture
def served(each_server, new_target):
    """On every server in turn."""
    return Served(new_target(each_server))


@pytest.fixture
def default(server_url, new_target):
    """On the default server alone, for what depends on the client."""
    return Served(new_target(server_url))


@pytest.fixture
def quick_takeover(monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 1.0)


@pytest.fixture
def always_fresh(monkeypatch):
    monkeypatch.setattr(engine, "FRESHNESS", -1.0)


def assert_refused_unchanged(served, target, message):
    """Attaching `target` fails as its dry run does, and leaves the index as `served` saw it before."""

    def everything():
        found = served.rest("GET", f"{served.name},spsearch.{served.name}?ignore_unavailable=true")
        return found, served.rest("GET", f"{served.name}/_search?version=true&filter_path=hits", ok=[400])

    before = everything()
    for run in (spsearch.plan_attach, spsearch.attach):
        with pytest.raises(spsearch.Error, match=message):
            run(target, "body")
    assert everything() == before
