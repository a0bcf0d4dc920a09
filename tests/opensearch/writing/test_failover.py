"""Three real nodes, with shards and replicas, one of which dies."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import spsearch
from spsearch.cluster import bulk
from spsearch.node import Cluster
from tests.support.oracle import Oracle, as_documents, assert_as_fresh_build, assert_hits, random_texts
from tests.support.rest import Rest
from tests.support.servers import require_tools
from tests.support.waiting import eventually

TEXTS = random_texts(1500)


@pytest.fixture(scope="module")
def running():
    require_tools()
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    wait_for_green(running)
    return running


def wait_for_green(cluster):
    Rest(cluster.nodes[0].url)("GET", "_cluster/health?wait_for_status=green&wait_for_nodes=3&timeout=110s")


def is_replicated(rest, name):
    """A mirror reads only up to each primary's global checkpoint, which trails while replicas recover."""
    shards = rest("GET", f"{name}/_stats?level=shards")["indices"][name]["shards"].values()
    numbers = [copy["seq_no"] for copies in shards for copy in copies if copy["routing"]["primary"]]
    return len(numbers) == 3 and all(each["global_checkpoint"] == each["max_seq_no"] for each in numbers)


def every_node(cluster, name):
    return "http://" + ",".join(node.url.removeprefix("http://") for node in cluster.nodes) + f"/{name}"


def test_a_snapshot_restores_with_its_histograms_under_another_name(cluster):
    rest, texts = Rest(cluster.nodes[0].url), random_texts(50)
    spsearch.create(every_node(cluster, "news"), shards=2).add(as_documents(texts))
    rest("PUT", "_snapshot/backups", {"type": "fs", "settings": {"location": "backups"}})
    rest("PUT", "_snapshot/backups/one?wait_for_completion=true", {"indices": "news,spsearch.news"})
    rest.drop("news")
    restore = {"indices": "news,spsearch.news", "rename_pattern": "news$", "rename_replacement": "restored"}
    rest("POST", "_snapshot/backups/one/_restore?wait_for_completion=true", restore)
    wait_for_green(cluster)
    index = spsearch.open(every_node(cluster, "restored"))
    assert_as_fresh_build(index, texts)
    index.add([{"id": "new", "text": "w1 w2"}])
    assert index.sync(recount=False) == spsearch.Synced(updated=0, recounted=False)
    assert_as_fresh_build(index, texts | {"new": "w1 w2"})


def test_the_master_is_killed_during_indexing(cluster, monkeypatch):
    monkeypatch.setattr(bulk, "MOST_ITEMS", 100)
    index = spsearch.create(every_node(cluster, "indexing"), shards=6)
    wait_for_green(cluster)
    master = Rest(cluster.nodes[0].url)("GET", "_cat/master?format=json")[0]["node"]
    victim = cluster.nodes[int(master[-1])]

    def documents():
        for position, document in enumerate(as_documents(TEXTS)):
            if position == 701:  # A batch has just set off.
                victim.kill()
            yield document

    try:
        assert index.add(documents()) == len(TEXTS)
        assert_as_fresh_build(index, TEXTS)
    finally:
        victim.start()


def test_a_mirror_goes_on_from_where_it_was_when_primaries_fail_over(cluster, tmp_path):
    rest, texts = Rest(cluster.nodes[0].url), dict(list(TEXTS.items())[:300])
    # Replicas that copy segments lag behind their primaries, and are promoted as they are.
    rest("PUT", "mirrored", {"settings": {"number_of_shards": 3, "replication.type": "SEGMENT"}})
    wait_for_green(cluster)
    rest.load("mirrored", {id: {"body": text} for id, text in texts.items()})
    shards = rest("GET", "_cat/shards/mirrored?format=json")
    holder = max(shard["node"] for shard in shards if shard["prirep"] == "p")
    victim = cluster.nodes[int(holder[-1])]
    with spsearch.mirror(every_node(cluster, "mirrored"), tmp_path / "mirror", "body") as mirror:
        assert_as_fresh_build(mirror, texts)
        rest("DELETE", "mirrored/_doc/d1")
        victim.kill()
        try:
            rest("GET", "_cluster/health/mirrored?wait_for_status=yellow&wait_for_nodes=2&timeout=110s")
            changed = random_texts(30, seed=1, prefix="d2")
            rest.load("mirrored", {id: {"body": text} for id, text in changed.items()})
            rest("POST", "mirrored/_refresh")
            eventually(lambda: is_replicated(rest, "mirrored"))
            assert mirror.sync() == spsearch.Synced(updated=30, recounted=False, deleted=1)
            del texts["d1"]
            assert_as_fresh_build(mirror, texts | changed)
        finally:
            victim.start()


def test_a_node_is_killed_during_queries(cluster):
    index, oracle = spsearch.create(every_node(cluster, "queries"), shards=6), Oracle(TEXTS)
    index.add(as_documents(TEXTS))
    wait_for_green(cluster)
    master = Rest(cluster.nodes[0].url)("GET", "_cat/master?format=json")[0]["node"]
    victim, ids = cluster.nodes[int(master[-1]) - 1], list(TEXTS)[:40]
    with ThreadPoolExecutor(3) as pool:
        for id, result in zip(ids, pool.map(lambda id: index.like(id=id), ids), strict=True):
            assert_hits(result, oracle.like([id]))
            if id == ids[10]:
                victim.kill()
