"""A user's folder ranks by its own fields, weights and analyzer, whatever `fields` a clause names."""

import uuid

import pytest

import spsearch
from tests.bridge.ranking.mirrored.support import FIELDS, built, like, mirrored, plan_of
from tests.bridge.support import ranked, scored, serve, warnings_of
from tests.mirroring.support import Site
from tests.support.proxy import Proxy

DOCUMENTS = {
    "a": {"title": "Foxes", "body": "red dens", "group": "g"},
    "b": {"title": "Foxes", "body": "blue whales", "group": "g"},
    "c": {"title": "Whales", "body": "red fox hills", "group": "g"},
    "d": {"body": "a den of Foxes", "group": "g"},
}
BOTH = ["title", "body"]


@pytest.fixture(scope="module")
def served(server_url, tmp_path_factory):
    """A bridge, and its folders by their analyzer."""
    with Proxy(server_url) as proxy:
        site = Site(f"{server_url}/t{uuid.uuid4().hex[:12]}", proxy, tmp_path_factory.mktemp("folders"))
        folders = {}
        for analyzer in None, "english":
            name = site.make(f"-{analyzer}".lower(), DOCUMENTS, FIELDS)
            site.mirror(["title^3", "body"], name, site.folder / name, analyzer=analyzer)
            folders[analyzer] = name, site.folder / name
        options = [part for _, folder in folders.values() for part in ("--mirror-folder", folder)]
        with serve(proxy.url, *options) as bridge:
            for name, _ in folders.values():
                built(bridge, name, like("red", BOTH))
            yield bridge, folders
        site.close()


@pytest.mark.parametrize("analyzer", [None, "english"])
def test_the_folders_own_fields_rank_as_the_folder_does(served, analyzer):
    bridge, (name, path) = served[0], served[1][analyzer]
    with spsearch.open(path) as folder:
        for example, same in [
            ({"_id": "a"}, {"id": "a"}),
            ("Foxes red", {"text": "Foxes red"}),
            ({"doc": {"title": "Foxes", "body": "hills"}}, {"document": {"title": "Foxes", "body": "hills"}}),
        ]:
            for clause in {"more_like_this": {"like": example}}, like(example, BOTH):
                response = bridge.post(name, {"query": clause})
                assert (plan_of(response), warnings_of(response)) == ("mirror", "")
                assert sorted(ranked(response.json())) == sorted(
                    scored(folder.like(**same)), key=lambda hit: hit[0]
                )


@pytest.mark.parametrize("analyzer", [None, "english"])
def test_other_fields_are_treated_as_on_an_attached_index(served, analyzer):
    bridge, (name, _) = served[0], served[1][analyzer]
    whole = ranked(mirrored(bridge, name, {"query": like({"_id": "a"}, BOTH)}))
    for fields, said in (["title^9", "body"], "weights"), ([*BOTH, "group"], "[title^3, body] was used"):
        response = bridge.post(name, {"query": like({"_id": "a"}, fields)})
        assert ranked(response.json()) == whole and said in warnings_of(response)

    # The cluster does not have our analyzer's terms, so then a hit need only have a title.
    response = bridge.post(name, {"query": like({"_id": "a"}, ["title"])})
    assert set(dict(ranked(response.json()))) == set("bc" if analyzer else "b")
    assert plan_of(response) == "mirror" and "Hits match in [title]" in warnings_of(response)

    response = bridge.post(name, {"query": like({"_id": "a"}, ["group"], min_term_freq=1, min_doc_freq=1)})
    assert plan_of(response) == "builtin" and len(ranked(response.json())) == 3
    assert "fields has none of" in warnings_of(response)
