"""Bulk requests, and whose indices spsearch may touch."""

import pytest

import spsearch
from spsearch.cluster import bulk
from tests.support.oracle import as_documents, assert_as_fresh_build, random_texts
from tests.support.proxy import Proxy, Reply


def test_somebody_elses_index_is_neither_overwritten_nor_adopted(served):
    served.existing({"a": "theirs"})
    with pytest.raises(spsearch.StorageError, match="already exists"):
        spsearch.create(served.target)
    with pytest.raises(spsearch.StorageError, match="spsearch attach"):
        spsearch.open(served.target)
    assert served.source("a") == {"body": "theirs"}


def test_somebody_elses_index_with_the_companions_name_is_left_alone(default):
    default.rest.load(f"spsearch.{default.name}", {"a": {"body": "theirs"}})
    with pytest.raises(spsearch.StorageError, match="did not create"):
        spsearch.create(default.target)
    assert default.rest("GET", f"spsearch.{default.name}/_count")["count"] == 1


def test_a_new_index_does_not_inherit_a_deleted_ones_histograms(served):
    served.create(random_texts(20))
    served.rest("DELETE", served.name)
    assert_as_fresh_build(served.create(random_texts(9, seed=1)), random_texts(9, seed=1))


def test_lost_histograms_are_reported_and_recounted(served):
    texts = random_texts(20)
    served.create(texts)
    served.rest("DELETE", f"spsearch.{served.name}")
    index = spsearch.open(served.target)
    with pytest.raises(spsearch.StorageError, match="spsearch sync"):
        index.like(id="d1")
    index.sync()
    assert_as_fresh_build(index, texts)


def test_a_newer_format_is_refused_by_name(default):
    default.create({})
    default.rest("POST", f"spsearch.{default.name}/_update/STATE", {"doc": {"format": 99}})
    with pytest.raises(spsearch.StorageError, match="format 99"):
        spsearch.open(default.target)


def test_a_binary_index_without_text_stores_no_count_and_no_word_order(default):
    default.create({"a": "zebra zebra ate apples"}, binary=True, keep_text=False)
    source = default.source("a")
    assert (source.keys(), source["spsearch"]["vector"]) == ({"id", "spsearch"}, "+++apples/ate/zebra/")


def test_requests_are_capped_by_count_and_by_bytes(default, monkeypatch):
    monkeypatch.setattr(bulk, "MOST_ITEMS", 50)
    monkeypatch.setattr(bulk, "MOST_BYTES", 20_000)
    with Proxy(default.url) as proxy:
        spsearch.create(default.through(proxy)).add(as_documents(random_texts(200)))
    bodies = [request.body for request in proxy.requests if "_bulk" in request.path]
    assert max(body.count(b"\n") for body in bodies) == 2 * 50
    assert 15_000 < max(map(len, bodies)) <= 20_000


def test_a_small_change_touches_only_its_own_histograms(default):
    default.create(random_texts(300))
    with Proxy(default.url) as proxy:
        spsearch.open(default.through(proxy)).add([{"id": "new", "text": "w1 w2 unheard"}])
    written = [r.body.count(b"\n") // 2 for r in proxy.requests if "_bulk" in r.path]
    assert written == [1, 3]
    assert not [request for request in proxy.requests if "_search" in request.path]


def test_a_busy_server_is_waited_for_by_request_and_by_item(default):
    turns = iter(["request", "items", "request", "items"])
    busy = {"status": 429, "error": {"type": "rejected_execution_exception", "reason": "queue full"}}

    def defer(request, forward):
        turn = next(turns, None) if "_bulk" in request.path else None
        if turn == "request":
            return Reply(429, busy)
        if turn is None:
            return forward()
        lines = request.body.splitlines(keepends=True)
        request.body = b"".join(lines[:4])  # The server gets two, and the rest are deferred.
        return Reply(200, {"items": forward().json()["items"] + [{"create": busy}] * (len(lines) // 2 - 2)})

    with Proxy(default.url, intercept=defer) as proxy:
        spsearch.create(default.through(proxy)).add(as_documents(random_texts(20)))
    assert next(turns, None) is None
    assert_as_fresh_build(spsearch.open(default.target), random_texts(20))


def test_a_rejected_document_is_an_error_and_the_others_are_counted(served):
    served.existing({}, {"properties": {"body": {"type": "text"}, "year": {"type": "integer"}}})
    index = spsearch.attach(served.target, "body")
    with pytest.raises(spsearch.ServerError, match="rejected document 'bad'"):
        index.add([{"id": "a", "body": "w1 w2"}, {"id": "bad", "year": "soon"}, {"id": "b", "body": "w1"}])
    assert_as_fresh_build(index, {"a": "w1 w2", "b": "w1"})
    assert served.source("a").keys() == {"body", "spsearch"}


def test_capitals_in_a_name_and_https_to_a_plain_server_get_their_remedies(default):
    with pytest.raises(spsearch.UsageError, match="Name it news"):
        spsearch.create(f"{default.url}/News")
    with pytest.raises(spsearch.UnreachableError, match="with http://"):
        spsearch.open(default.target.replace("http:", "https:"))
