"""Each job works with the privileges that docs/connections.md lists, and a missing one is named in time."""

import pytest

import spsearch
from tests.secured.roles import grant, least, user_for
from tests.support.oracle import Oracle, assert_as_fresh_build, assert_hits, random_texts
from tests.support.rest import run_cli
from tests.support.served import Served, assert_refused_unchanged

TEXTS = random_texts(20)


def test_an_attached_index_with_the_least_privileges(secured, tmp_path, caplog):
    secured.existing(TEXTS)
    owner, writer, monitor, reader = (user_for(secured, job) for job in ("attach", "sync", "mirror", "query"))
    assert "~spsearch*" in spsearch.plan_attach(owner.target, "body")["notices"][-1]
    spsearch.attach(owner.target, "body")
    assert "~spsearch*" in caplog.text

    secured.rest.load(secured.name, {"d1": {"body": "w1 replaced"}})
    index = spsearch.open(writer.target)
    index.add([{"id": "new", "body": "w1 w2"}])
    index.delete("d0")
    index.sync()
    texts = {id: text for id, text in TEXTS.items() if id != "d0"} | {"d1": "w1 replaced", "new": "w1 w2"}
    assert_as_fresh_build(index, texts)

    expected = Oracle(texts).like(["d3"], ["w1 w2"])
    assert_hits(spsearch.open(reader.target).like(id="d3", text="w1 w2"), expected)
    assert spsearch.open(reader.target).like(id="d3", measure="related")
    with spsearch.mirror(monitor.target, tmp_path / "mirror", "body") as mirror:
        assert_hits(mirror.like(id="d3", text="w1 w2"), expected)
        secured.rest("DELETE", f"{secured.name}/_doc/d2?refresh=true")
        assert mirror.sync().deleted == 1
    assert run_cli("detach", owner.target).returncode == 0
    assert "spsearch" not in secured.source("d3")


def test_a_created_index_with_the_least_privileges(secured, caplog):
    user_for(secured, "attach").create({}, shards=secured.shards)
    assert "~spsearch*" in caplog.text
    index = spsearch.open(user_for(secured, "sync").target)
    index.add({"id": id, "text": text, "section": "a"} for id, text in TEXTS.items())
    assert_as_fresh_build(index, TEXTS)
    assert index.info().documents == len(TEXTS)


def test_an_alias_is_followed_with_the_least_privileges(secured):
    new, alias = Served(f"{secured.target}-2"), f"{secured.name}-alias"
    secured.existing({"old": "w1"})
    secured.rest("PUT", f"{secured.name}/_alias/{alias}")
    target = f"{user_for(secured, 'attach').url}/{alias}"
    spsearch.attach(target, "body")
    try:
        new.existing(TEXTS, number_of_shards=secured.shards)
        swap = [{"remove_index": {"index": secured.name}}, {"add": {"index": new.name, "alias": alias}}]
        secured.rest("POST", "_aliases", {"actions": swap})
        assert run_cli("sync", target).returncode == 0
        assert_as_fresh_build(spsearch.open(target), TEXTS)
        assert secured.rest("GET", f"spsearch.{secured.name}", ok=[404])["status"] == 404
    finally:
        secured.rest.drop(new.name)


@pytest.mark.parametrize(
    "lacking",
    ["create_index", "write", "indices:admin/refresh*", "indices:monitor/stats", "indices:data/write/bulk"]
    + least("query")[1],
)
def test_a_missing_privilege_is_found_before_any_change(secured, lacking):
    secured.existing(TEXTS)
    assert_refused_unchanged(secured, user_for(secured, "attach", without=lacking).target, "no permissions")


def test_a_grant_on_an_alias_does_not_cover_the_companion(secured):
    alias, (index, cluster) = f"{secured.name}-alias", least("query")
    secured.existing(TEXTS)
    secured.rest("PUT", f"{secured.name}/_alias/{alias}")
    spsearch.attach(secured.target, "body")
    reader = secured.user(grant([alias, f"spsearch.{alias}"], *index), cluster=cluster)
    with pytest.raises(spsearch.ServerError, match=rf"spsearch\.{secured.name}/.*companion of the concrete"):
        spsearch.open(f"{reader.url}/{alias}")
