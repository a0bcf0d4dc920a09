"""What a cluster's owners do to documents and indices, on every server."""

import pytest

import spsearch
from spsearch.mirroring import DocumentRef
from tests.mirroring.support import BODY, assert_holds, vectors
from tests.support.oracle import random_texts
from tests.support.waiting import eventually

TEXTS = random_texts(120)


def test_it_follows_adds_updates_and_deletes(each_site):
    site = each_site
    site.make(texts=TEXTS, number_of_shards=3)
    mirror = site.mirror()
    assert_holds(mirror, TEXTS)
    site.write({"new": "w1 w2", "d1": "w3 w3 w4"})
    site.rest("POST", f"{site.name}/_update/d2?refresh=true", {"doc": {"votes": 3}})
    site.delete(["d3", "d119"])
    assert mirror.sync() == spsearch.Synced(updated=3, recounted=False, deleted=2)
    assert mirror.get("d2") == {"body": TEXTS["d2"], "votes": 3}
    assert_holds(mirror, site.texts())
    site.delete_by_query({"query": {"term": {"body": "w5"}}})
    site.rest("POST", f"{site.name}/_refresh")
    assert mirror.sync().deleted > 20
    assert_holds(mirror, site.texts())
    assert mirror.sync() == spsearch.Synced(0, recounted=False)


def test_the_same_id_in_two_indices_is_two_documents(each_site):
    site = each_site
    a = site.make("-a", {"1": "w1 w2", "2": "w2 w3", "x@@y": "w1"})
    b = site.make("-b", {"2": "w2 w4", "3": "w4"})
    mirror = site.mirror(name=f"{site.name}-*")
    assert set(vectors(mirror)) == {"1", f"2@@{a}", f"2@@{b}", "3", f"x@@y@@{a}"}
    assert mirror.engine.refs(["1", f"2@@{b}", "2"]) == {
        "1": DocumentRef(a, "1"),
        f"2@@{b}": DocumentRef(b, "2"),
    }
    assert mirror.engine.ids([DocumentRef(a, "2"), DocumentRef(b, "1")]) == {DocumentRef(a, "2"): f"2@@{a}"}
    site.delete(["2", "x@@y"], "-a")
    site.write({"1": "w4 w5"}, "-b")
    mirror.sync()
    assert_holds(mirror, {f"1@@{a}": "w1 w2", f"1@@{b}": "w4 w5", "2": "w2 w4", "3": "w4"})


def test_routing_can_put_one_id_in_two_shards(each_site):
    site = each_site
    name = site.make(mappings={"_routing": {"required": True}}, number_of_shards=2)
    shards = {
        r: site.rest("GET", f"{name}/_search_shards?routing={r}")["shards"][0][0]["shard"] for r in "abcd"
    }
    first, second = (next(r for r in shards if shards[r] == number) for number in (0, 1))
    site.rest("PUT", f"{name}/_doc/1?routing={first}", {"body": "w1"})
    site.rest("PUT", f"{name}/_doc/1?routing={second}&refresh=true", {"body": "w1 w2"})
    site.rest("POST", f"{name}/_refresh")
    mirror = site.mirror()
    assert_holds(mirror, {f"1@@{name}#0": "w1", f"1@@{name}#1": "w1 w2"})
    assert list(mirror.engine.ids([DocumentRef(name, "1", second)]).values()) == [f"1@@{name}#1"]
    site.rest("DELETE", f"{name}/_doc/1?routing={first}&refresh=true")
    mirror.sync()
    assert mirror.engine.refs(["1"]) == {"1": DocumentRef(name, "1", second)}


def test_an_alias_shows_only_what_its_filter_and_routing_pass(each_site):
    site = each_site
    documents = {id: {"body": text, "part": number % 3} for number, (id, text) in enumerate(TEXTS.items())}
    site.make("-a", documents, number_of_shards=2)
    site.point("-a", filter={"term": {"part": 0}})
    mirror = site.mirror()
    assert len(mirror) == 40
    site.write({"d0": {"body": "w1", "part": 1}, "d1": {"body": "w1", "part": 0}}, "-a")
    assert mirror.sync() == spsearch.Synced(updated=1, recounted=False, deleted=1)
    assert_holds(mirror, site.texts())
    site.point("-a", filter={"term": {"part": 2}}, search_routing="x")
    mirror.sync()
    assert 0 < len(mirror) < 40
    assert_holds(mirror, site.texts())


def test_an_alias_swap_and_an_index_made_again(each_site):
    site, other = each_site, random_texts(60, seed=1)
    site.make("-a", TEXTS)
    site.make("-b", other, number_of_shards=2)
    site.point("-a")
    mirror = site.mirror(measure="related")
    reader = site.open()
    site.point("-b")
    seen_meanwhile = []
    mirror.sync(progress=lambda _: seen_meanwhile.append((len(reader), reader.info().mirror.state)))
    assert set(seen_meanwhile) == {(len(TEXTS), "rebuilding")}
    assert_holds(reader, other)
    assert reader.settings.measure == "related"
    assert [each.name for each in site.folder.iterdir() if each.is_dir()] == ["copy-2"]

    site.rest("DELETE", f"{site.name}-b")
    with pytest.raises(spsearch.NotFoundError):
        mirror.sync()
    assert_holds(reader, other)
    again = random_texts(60, seed=2)  # The same ids and sequence numbers.
    site.make("-b", again, aliases={site.name: {}}, number_of_shards=2)
    mirror.sync()
    assert_holds(reader, again)


def test_indices_join_and_leave_without_the_others_being_read_again(each_site):
    site = each_site
    for suffix in "abc":
        site.make(f"-{suffix}", random_texts(20, seed=ord(suffix), prefix="c" if suffix == "c" else "d"))
    site.point("-a")
    mirror = site.mirror()
    for suffixes, copied in ((["-a", "-b"], 20), (["-a", "-c"], 20), (["-c"], 0)):
        site.point(*suffixes)
        assert mirror.sync().updated == copied
        assert list(mirror.info().mirror.indices) == [site.name + suffix for suffix in suffixes]
        assert_holds(mirror, site.texts())


def test_a_snapshot_restored_in_place_uses_sequence_numbers_again(each_site):
    site = each_site
    name, repository = site.make(texts=TEXTS), f"_snapshot/{site.name}"
    site.rest("PUT", repository, {"type": "fs", "settings": {"location": name}})
    try:
        site.rest("PUT", f"{repository}/one?wait_for_completion=true", {"indices": name})
        site.write({"d1": "w1 w1"})
        mirror = site.mirror()
        site.rest("POST", f"{name}/_close")
        site.rest("POST", f"{repository}/one/_restore?wait_for_completion=true", {"indices": name})
    finally:
        site.rest("DELETE", repository)
    site.rest("GET", f"_cluster/health/{name}?wait_for_status=green")
    site.write({"d1": "w2 w2"})
    mirror.sync()
    assert_holds(mirror, TEXTS | {"d1": "w2 w2"})


def test_it_waits_for_a_refresh_and_never_asks_for_one(each_site):
    site = each_site
    name = site.make(texts=TEXTS, refresh_interval=-1)
    mirror = site.mirror()
    site.rest("PUT", f"{name}/_doc/d1", {"body": "w1 w9"})
    site.rest("DELETE", f"{name}/_doc/d2")
    assert mirror.sync() == spsearch.Synced(0, recounted=False)
    assert_holds(mirror, TEXTS)
    site.rest("POST", f"{name}/_refresh")
    assert mirror.sync() == spsearch.Synced(1, recounted=False, deleted=1)


def test_a_shard_that_went_idle_is_read_all_the_same(each_site):
    site = each_site
    name = site.make(texts={"1": "w1"}, **{"search.idle.after": "0s"})
    mirror = site.mirror()
    site.rest("PUT", f"{name}/_doc/2", {"body": "w1 w2"})
    eventually(lambda: mirror.sync() and len(mirror) == 2)


def test_nested_documents_are_not_counted(each_site):
    site = each_site
    notes = {"type": "nested", "properties": {"note": {"type": "text", "copy_to": "body"}}}
    site.make(fields=BODY | {"notes": notes})
    site.write({id: {"body": "w1", "notes": [{"note": "w2"}, {"note": "w2 w3"}]} for id in "abc"})
    mirror = site.mirror()
    site.delete(["b"])
    mirror.sync()
    assert_holds(mirror, dict.fromkeys("ac", "w1 w2 w2 w3"))
