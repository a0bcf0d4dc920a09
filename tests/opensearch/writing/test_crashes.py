"""Real kills, lost replies and rival writers."""

import itertools
import json
import math
import signal
import subprocess
import sys
import threading
import warnings

import pytest

import spsearch
from spsearch.opensearch.writing import lease
from tests.support.oracle import Oracle, as_documents, assert_as_fresh_build, assert_hits, random_texts
from tests.support.proxy import Drop, Proxy

BEFORE = random_texts(30)
CHANGE = random_texts(10, seed=1) | random_texts(10, seed=2, prefix="new")
WRITER = """
import json, sys, spsearch
from spsearch.opensearch.writing import lease
lease.EXPIRY = float(sys.argv[2])
index = spsearch.open(sys.argv[1])
for batch in json.load(sys.stdin):
    index.add(batch)
"""


def start_writer(target, batches, expiry=1.0):
    writer = subprocess.Popen([sys.executable, "-c", WRITER, target, str(expiry)], stdin=subprocess.PIPE)
    writer.stdin.write(json.dumps([as_documents(batch) for batch in batches]).encode())
    writer.stdin.close()
    return writer


def stored_texts(index):
    return {id: document["text"] for id, document in index.documents()}


def is_write(request):
    return request.method == "PUT" or "_bulk" in request.path or "_refresh" in request.path


@pytest.mark.parametrize("step", range(6))
def test_after_a_writer_is_killed_at_any_step_the_next_write_repairs(default, monkeypatch, step):
    """The steps: take the lease, write documents, refresh, write histograms, refresh, release."""
    monkeypatch.setattr(lease, "EXPIRY", 0.2)  # The other writer will be dead, so no heartbeat can be late.
    index, writes = default.create(BEFORE), itertools.count()

    def kill(request, forward):
        reply = forward()
        if is_write(request) and next(writes) == step:
            writer.kill()
            raise Drop
        return reply

    with Proxy(default.url, intercept=kill) as proxy:
        writer = start_writer(default.through(proxy), [CHANGE], expiry=600)
        assert writer.wait(120) == -signal.SIGKILL
    with warnings.catch_warnings(action="ignore"):
        hits = spsearch.open(default.target).like(text=" ".join(CHANGE.values()), k=50)
    assert hits
    assert all(math.isfinite(hit.score) and hit.score >= 0 for hit in hits)
    index.add([{"id": "later", "text": "w1 w2"}])
    assert_as_fresh_build(index, BEFORE | (CHANGE if step else {}) | {"later": "w1 w2"})


def test_no_count_is_applied_twice_when_every_reply_is_lost_once(served):
    seen = set()

    def lose_first_reply(request, forward):
        reply = forward()
        if is_write(request) and (key := (request.path, request.body)) not in seen:
            seen.add(key)
            raise Drop
        return reply

    with Proxy(served.url, intercept=lose_first_reply) as proxy:
        index = spsearch.create(served.through(proxy))
        index.add(as_documents(BEFORE))
        proxy.requests.clear()
        index.add(as_documents(CHANGE))
        assert index.delete(["d20", "d21"]) == 2
    assert not [request for request in proxy.requests if b"scripted_metric" in request.body]
    expected = {id: text for id, text in (BEFORE | CHANGE).items() if id not in ("d20", "d21")}
    assert_as_fresh_build(spsearch.open(served.target), expected)


def test_a_request_that_arrives_very_late_undoes_nothing(default):
    default.create(BEFORE)
    with Proxy(default.url) as proxy:
        spsearch.open(default.through(proxy)).add(as_documents(CHANGE))
    index = spsearch.open(default.target)
    index.add(as_documents(BEFORE))
    for request in proxy.requests:
        if "_bulk" in request.path:
            default.rest("POST", request.path[1:], [json.loads(line) for line in request.body.splitlines()])
    default.rest("POST", f"{default.name},spsearch.{default.name}/_refresh")
    assert stored_texts(index) == CHANGE | BEFORE
    assert_hits(index.like(id="d1"), Oracle(CHANGE | BEFORE).like(["d1"]))
    index.sync()  # A late create has brought back the histograms of terms that are gone.
    assert_as_fresh_build(index, CHANGE | BEFORE)


def test_two_writers_on_overlapping_ids_leave_exact_histograms(served):
    served.create({})
    batches = [[random_texts(12, seed=10 * w + n) | {f"own{w}-{n}": "w1"} for n in range(5)] for w in (0, 1)]
    writers = [start_writer(served.target, own, expiry=60) for own in batches]
    assert [writer.wait(120) for writer in writers] == [0, 0]
    index = spsearch.open(served.target)
    texts = stored_texts(index)
    assert len(texts) == 12 + 10
    assert texts["d0"] in (batches[0][-1]["d0"], batches[1][-1]["d0"])
    assert_as_fresh_build(index, texts)


def test_a_stalled_writer_that_was_replaced_repairs_what_it_then_writes(default, quick_takeover):
    index, stalled, resumed = default.create(BEFORE), threading.Event(), threading.Event()

    def stall(request, forward):
        if "_bulk" in request.path and "spsearch." in request.path and not stalled.is_set():
            writer.send_signal(signal.SIGSTOP)
            stalled.set()
            resumed.wait(120)
        return forward()

    rival = random_texts(15, seed=3)
    with Proxy(default.url, intercept=stall) as proxy:
        writer = start_writer(default.through(proxy), [CHANGE])
        try:
            assert stalled.wait(120)
            index.add(as_documents(rival))
        finally:
            writer.send_signal(signal.SIGCONT)
            resumed.set()
        assert writer.wait(120) == 0
    assert_as_fresh_build(index, BEFORE | CHANGE | rival)


def test_a_write_that_fails_part_way_is_reported_to_readers_until_repaired(default):
    index = default.create(BEFORE)
    block = f"spsearch.{default.name}/_settings"

    def block_histograms(request, forward):
        histograms = "_bulk" in request.path and "spsearch." in request.path
        default.rest("PUT", block, {"index.blocks.write": histograms})
        return forward()

    with Proxy(default.url, intercept=block_histograms) as proxy:
        writer = spsearch.open(default.through(proxy))
        with pytest.raises(spsearch.ServerError, match="rejected a histogram"):
            writer.add(as_documents(CHANGE))
    with pytest.warns(spsearch.DriftWarning, match="interrupted"):
        spsearch.open(default.target).like(id="d1")
    assert index.info().drift.histograms
    assert index.sync(recount=False).recounted
    assert_as_fresh_build(index, BEFORE | CHANGE)


def test_sync_repairs_a_companion_that_was_deleted_during_a_write(default):
    index = default.create(BEFORE)

    def delete_companion(request, forward):
        if request.path.startswith(f"/spsearch.{default.name}/_bulk"):
            default.rest("DELETE", f"spsearch.{default.name}")
        return forward()

    with Proxy(default.url, intercept=delete_companion) as proxy:
        writer = spsearch.open(default.through(proxy))
        with pytest.raises(spsearch.StorageError, match=r"deleted during a write\. Run spsearch sync"):
            writer.add(as_documents(CHANGE))
    index.sync()
    assert_as_fresh_build(index, BEFORE | CHANGE)
