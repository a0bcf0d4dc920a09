"""Interruptions, races and what a poll costs."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import spsearch
from benchmarks import faults
from spsearch.cluster import changes
from spsearch.mirroring import shard_reader, shard_sync
from spsearch.mirroring.locks import Stopped
from tests.mirroring.support import assert_holds, only_reads, unavailable, vectors
from tests.support.oracle import random_texts
from tests.support.proxy import Reply

TEXTS = random_texts(150)


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(shard_reader, "_FIRST_PAGE", 10)
    monkeypatch.setattr(changes, "PAGE", 10)
    monkeypatch.setattr(shard_sync, "_OUT_OF_ORDER", 4)
    monkeypatch.setattr(shard_sync, "_FAN_OUT", 4)
    monkeypatch.setattr(shard_sync, "_BUCKETS", 16)


def interrupt(_):
    raise KeyboardInterrupt


def test_random_changes_kills_shortages_and_damage_end_as_a_fresh_build(each_site):
    """With this seed the first round has a full disk, and the second a damaged folder and no open files."""
    met, _, _ = faults.run(each_site, faults=12, seed=25)
    assert met["kill"] and met["full disk"]


def test_an_interrupted_first_copy_says_so_and_resumes(site, small_steps):
    site.make(texts=TEXTS)
    with pytest.raises(KeyboardInterrupt):
        site.mirror(progress=interrupt)
    mirror = site.open()
    status = mirror.info().mirror
    assert (status.state, status.indices, status.lag, status.documents) == ("copying", {}, None, 10)
    with pytest.warns(spsearch.DriftWarning, match="has not finished"):
        mirror.like(id="d1")
    fractions = []
    assert mirror.sync(progress=lambda _: fractions.append(mirror.engine.fraction)).updated == len(TEXTS) - 10
    assert fractions == [n / 14 for n in range(1, 15)]
    assert_holds(mirror, TEXTS)


def test_an_interrupted_rebuild_resumes_or_is_dropped_when_the_alias_returns(site, small_steps):
    other = random_texts(50, seed=1)
    site.make("-a", TEXTS)
    site.make("-b", other)
    site.point("-a")
    mirror = site.mirror()
    for last, copied, texts in (("-a", 0, TEXTS), ("-b", 40, other)):
        site.point("-b")
        with pytest.raises(KeyboardInterrupt):
            mirror.sync(progress=interrupt)
        assert_holds(mirror, TEXTS)
        site.point(last)
        assert mirror.sync().updated == copied
        assert mirror.info().mirror.state == "ready"
        assert_holds(mirror, texts)


def test_a_stop_ends_a_copy_and_a_wait_for_another_sync(site, small_steps):
    site.make(texts={"1": "w1"})
    mirror, other, stop = site.mirror(), site.open(), threading.Event()
    site.write(TEXTS)

    def while_holding_the_lock(_):
        threading.Timer(0.3, stop.set).start()
        with pytest.raises(Stopped):
            other.engine.sync(stop=stop)

    with pytest.raises(Stopped):
        mirror.engine.sync(progress=while_holding_the_lock, stop=stop)
    assert len(mirror) == 11


def test_searches_and_syncs_from_many_threads_see_one_whole_index_or_the_other(site):
    sizes = {"-a": 30, "-b": 20}
    for suffix, size in sizes.items():
        site.make(suffix, dict.fromkeys(map(str, range(size)), "w1"))
    site.point("-a")
    mirror, other, done, seen = site.mirror(), site.open(), threading.Event(), set()

    def read(index):
        while not done.wait(0.002):
            seen.add(len(index.like(id="0", k=100, include=True)))

    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(read, index) for index in (mirror, other)]
        try:
            for suffix in ("-b", "-a", "-b"):
                site.point(suffix)
                assert sum(pool.map(lambda index: index.sync().updated, (mirror, other))) == sizes[suffix]
        finally:
            done.set()
        for reader in readers:
            reader.result()
    assert seen == {30, 20}


def test_a_write_that_a_failover_could_undo_is_not_read_and_the_old_version_stays(site):
    site.make(texts={"1": "w1", "2": "w1"})
    mirror = site.mirror()
    site.write({"1": "w2", "3": "w3"})

    def with_a_slow_replica(request, forward):
        reply = only_reads(request, forward)
        return Reply(reply.status, reply.data.replace(b'"global_checkpoint":3', b'"global_checkpoint":1'))

    site.proxy.intercept = with_a_slow_replica
    assert mirror.sync() == spsearch.Synced(0, recounted=False)
    assert_holds(mirror, {"1": "w1", "2": "w1"})
    site.proxy.intercept = only_reads
    mirror.sync()
    assert_holds(mirror, {"1": "w2", "2": "w1", "3": "w3"})


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([0, 146, 147, 149], [0, 145, 148, 149]),  # As when a refresh shows writes out of order.
        ([1, 2, 149], [0, 3, 70, 149]),  # As when a role comes to admit other documents.
    ],
)
def test_documents_that_come_and_go_with_the_same_sum_are_found(site, small_steps, before, after):
    def showing(numbers):
        shown = json.dumps({"ids": {"values": [f"d{n}" for n in numbers]}}).encode()

        def filtered(request, forward):
            request.body = request.body.replace(b'{"match_all":{}}', shown)
            return forward()

        return filtered

    site.make("-a", TEXTS)
    site.point("-a", filter={"match_all": {}})
    site.proxy.intercept = showing(before)
    mirror = site.mirror()
    assert len(mirror) == len(before)
    site.write({"unseen": "w1"}, "-a")
    site.proxy.intercept = showing(after)
    mirror.sync()
    assert set(vectors(mirror)) == {f"d{n}" for n in after}


def test_an_index_made_again_during_a_poll_does_not_empty_the_mirror(site):
    site.make(texts=TEXTS)
    mirror, reader, sizes = site.mirror(), site.open(), set()

    def make_again_first(request, forward):
        if request.path.startswith("/_msearch"):
            site.proxy.intercept = only_reads
            site.rest("DELETE", site.name)
            site.make(texts={"d0": "w1", "x": "w1 w2"})
        return forward()

    site.proxy.intercept = make_again_first
    mirror.sync(progress=lambda _: sizes.add(len(reader)))
    assert sizes == {len(TEXTS)}
    assert_holds(mirror, {"d0": "w1", "x": "w1 w2"})


@pytest.mark.parametrize(("moment", "is_deleted"), [("/_stats/", True), ("preference=spsearch", False)])
def test_an_alias_that_moves_during_a_sync_is_followed_by_that_sync(site, moment, is_deleted):
    former = site.make("-a", {"z": "w3"})
    site.make("-b", other := {"x": "w1", "y": "w1 w2"})
    site.point("-a")

    def move_first(request, forward):
        if moment in request.path:
            site.proxy.intercept = only_reads
            site.point("-b")
            if is_deleted:
                site.rest("DELETE", former)
        return forward()

    site.proxy.intercept = move_first
    assert_holds(site.mirror(), other)


def test_a_shard_that_fails_is_not_taken_for_an_empty_one(site, monkeypatch):
    monkeypatch.setattr(shard_reader, "PATIENCE", 0.1)
    site.make(texts=TEXTS)
    mirror = site.mirror()
    failed = {"timed_out": False, "_shards": {"total": 1, "successful": 0, "failed": 0}, "hits": {"hits": []}}
    site.proxy.intercept = lambda request, forward: (
        Reply(200, failed | {"responses": [failed]}) if "search" in request.path else forward()
    )
    with pytest.raises(spsearch.ServerError, match="Only 0 of the 1 shards"):
        mirror.sync()
    site.proxy.intercept = unavailable
    assert_holds(mirror, TEXTS)


def test_an_idle_poll_is_three_requests_and_deletes_read_no_documents(each_site):
    site, texts = each_site, dict.fromkeys(map(str, range(4000)), "w1")
    site.make(texts=texts, number_of_shards=2)
    mirror = site.mirror(analyzer="whitespace")
    site.proxy.requests.clear()
    mirror.sync()
    assert len(site.proxy.requests) == 3

    site.delete(gone := list(texts)[::40])
    hits = []

    def counting(request, forward):
        reply = only_reads(request, forward)
        hits.extend(reply.json().get("hits", {}).get("hits", ()))
        return reply

    site.proxy.intercept = counting
    assert mirror.sync().deleted == 100
    assert hits == []
    assert set(vectors(mirror)) == texts.keys() - gone
