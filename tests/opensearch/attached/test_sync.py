"""Following what others write, and aliases that others move."""

import json
import subprocess
import sys

import pytest

import spsearch
from spsearch.opensearch.writing import recount
from tests.support.oracle import (
    Oracle,
    as_documents,
    assert_as_fresh_build,
    assert_hits,
    ids_of,
    random_texts,
)
from tests.support.proxy import Proxy
from tests.support.rest import run_cli

TEXTS = random_texts(40)


@pytest.mark.parametrize("field", ["body", "text"], ids=["attached", "created"])
def test_sync_picks_up_every_kind_of_change(served, field, monkeypatch):
    monkeypatch.setattr(recount, "SLICE", 300)
    if field == "body":
        served.existing(TEXTS, number_of_shards=2)
    index = spsearch.attach(served.target, field) if field == "body" else served.create(TEXTS, shards=2)
    rest, name = served.rest, served.name
    rest("PUT", f"{name}/_doc/added", {field: "w1 added"})
    rest("PUT", f"{name}/_doc/d1", {field: "w1 replaced"})
    rest("POST", f"{name}/_update/d2", {"doc": {field: "w2 updated"}})
    rest("PUT", f"{name}/_doc/d3", served.source("d3") | {field: "w3 written back"})
    rest("PUT", f"{name}/_doc/copy", served.source("d4"))
    rest("DELETE", f"{name}/_doc/d5?refresh=true")
    rest("POST", f"{name}/_refresh")

    assert index.info().drift == spsearch.Drift(missing=2, stale=3, histograms=True)
    with pytest.warns(spsearch.DriftWarning, match="2 documents with no term vector"):
        assert index.like(id="d9").warnings
    with pytest.raises(spsearch.NotFoundError, match="spsearch sync"):
        index.like(id="added")
    assert "drifted" in index.verify(queries=1).problems[0]

    assert index.sync(recount=False) == spsearch.Synced(updated=5, recounted=True)
    changed = {"added": "w1 added", "d1": "w1 replaced", "d2": "w2 updated", "d3": "w3 written back"}
    assert_as_fresh_build(
        index, {id: t for id, t in TEXTS.items() if id != "d5"} | changed | {"copy": TEXTS["d4"]}
    )


def test_additions_and_partial_updates_need_no_recount_and_keep_where_current(served):
    index = served.create(TEXTS, binary=True, keep_text=False)
    before = index.like(id="d1")
    served.rest("POST", f"{served.name}/_update/d1", {"doc": {"section": "sport"}})
    assert index.sync(recount=False) == spsearch.Synced(updated=1, recounted=False)
    assert index.like(id="d1") == before
    assert ids_of(index.like(text=TEXTS["d1"], where={"section": "sport"})) == ["d1"]


def test_when_nothing_changed_a_sync_reads_no_document_and_writes_nothing(served):
    served.create(TEXTS)
    with Proxy(served.url) as proxy:
        index = spsearch.open(served.through(proxy))
        proxy.requests.clear()
        assert index.sync(recount=False) == spsearch.Synced(updated=0, recounted=False)
    assert [request.method for request in proxy.requests] == ["GET"] * 3


def test_a_sync_reads_only_primaries(default):
    if default.rest("GET", "")["version"].get("distribution") != "opensearch":
        pytest.skip("only OpenSearch has segment replication, under which replicas lag")
    default.existing(TEXTS, **{"replication.type": "SEGMENT"})
    spsearch.attach(default.target, "body")
    default.rest.load(default.name, {"d1": {"body": "w1 replaced"}})
    with Proxy(default.url) as proxy:
        assert spsearch.open(default.through(proxy)).sync().updated == 1
    searches = [request.path for request in proxy.requests if "/_search" in request.path]
    assert searches and all("_primary" in path for path in searches)


def test_watch_follows_changes_and_stops_cleanly(default):
    default.existing(TEXTS)
    said = run_cli("attach", default.target, "--text-field", "body").stdout
    assert f"spsearch sync {default.target} --watch" in said
    command = [
        sys.executable,
        "-m",
        "spsearch",
        "sync",
        default.target,
        "--watch",
        "--interval",
        "0.1",
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watcher:
        try:
            assert json.loads(watcher.stdout.readline()) == {"updated": 0, "recounted": True}
            default.rest("PUT", f"{default.name}/_doc/added", {"body": "w1 added"})
            assert json.loads(watcher.stdout.readline()) == {"updated": 1, "recounted": False}
            default.rest("DELETE", default.name)
            default.existing({})
            default.rest.load(default.name, {id: {"body": text} for id, text in TEXTS.items()})
            default.rest("PUT", f"{default.name}/_doc/added", {"body": "w1 added"})
            updated = 0
            while updated < 41:
                updated += json.loads(watcher.stdout.readline())["updated"]
        finally:
            watcher.terminate()
    assert watcher.returncode == 0
    assert_as_fresh_build(spsearch.open(default.target), TEXTS | {"added": "w1 added"})
    assert json.loads(run_cli("detach", default.target, "--json").stdout) == {"documents": 41}


def point(served, alias, *indices, **options):
    actions = [{"add": {"index": index, "alias": alias, **options}} for index in indices]
    served.rest("POST", "_aliases", {"actions": actions})
    return f"{served.url}/{alias}"


def test_an_alias_works_and_is_followed_when_it_moves(served, new_target):
    served.create(TEXTS)
    other, texts = new_target(served.url), {"x": "running foxes", "y": "sea"}
    spsearch.create(other, analyzer="english").add(as_documents(texts))
    alias, other_name = f"{served.name}-alias", other.rpartition("/")[2]

    index = spsearch.open(point(served, alias, served.name))
    index.add([{"id": "new", "text": "w1 w2"}])
    assert_hits(index.like(id="new"), Oracle(TEXTS | {"new": "w1 w2"}).like(["new"]))

    point(served, alias, other_name)
    with pytest.raises(spsearch.UsageError, match=f"'{alias}' stands for several"):
        spsearch.open(index.target)

    # The last step of a swap, while the client still trusts what it loaded.
    served.rest("DELETE", served.name)
    assert ids_of(index.like(text="sea")) == ["y"]
    assert ids_of(index.like(text="runs")) == ["x"]


def test_a_filtered_alias_shows_only_its_documents(served):
    served.create(TEXTS)
    among = ["d1", "d2", "d3"]
    index = spsearch.open(point(served, f"{served.name}-some", served.name, filter={"terms": {"id": among}}))
    assert len(index) == 3
    assert_hits(index.like(text="w0 w1"), Oracle(TEXTS).like(texts=["w0 w1"], among=among))
    with pytest.raises(spsearch.NotFoundError):
        index.get("d4")


def test_a_default_search_pipeline_filters_the_hits_and_nothing_else(default):
    if default.rest("GET", "")["version"].get("distribution") != "opensearch":
        pytest.skip("only OpenSearch has search pipelines")
    shown = [f"d{number}" for number in range(10)]
    pipeline = {
        "request_processors": [{"filter_query": {"query": {"ids": {"values": shown}}}}],
        "response_processors": [{"truncate_hits": {"target_size": 9}}],
    }
    default.rest("PUT", f"_search/pipeline/{default.name}", pipeline)
    default.existing(TEXTS, **{"search.default_pipeline": default.name})
    index = spsearch.attach(default.target, "body")
    assert_hits(index.like(text="w0 w1", k=5), Oracle(TEXTS).like(texts=["w0 w1"], k=5, among=shown))
    assert index.get("d30") == {"body": TEXTS["d30"]}
    assert index.delete("d30") == 1
    assert len(index) == len(list(index.documents())) == len(TEXTS) - 1
    assert not index.info().drift
    default.rest("DELETE", f"_search/pipeline/{default.name}")
