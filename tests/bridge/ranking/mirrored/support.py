"""A bridge with mirrors, and ways to wait for them."""

import time

import pytest

from tests.bridge.support import ranked, warnings_of
from tests.support.waiting import eventually

FIELDS = {
    "body": {"type": "text", "analyzer": "whitespace"},
    "title": {"type": "text", "analyzer": "whitespace"},
    "group": {"type": "keyword"},
    "rank": {"type": "integer"},
}


def like(example, fields=("body",), **more):
    return {"more_like_this": {"like": example, "fields": list(fields), **more}}


def filtered(query, *filters):
    return {"bool": {"must": query, "filter": list(filters)}}


def plan_of(response):
    assert response.status == 200, response.data
    return response.headers.get("spsearch-plan")


def mirrored(bridge, name, body, query="", **options):
    """Return a search's reply, which a mirror must have ranked."""
    response = bridge.post(name, body, query, **options)
    assert plan_of(response) == "mirror", warnings_of(response)
    return response.json()


def built(bridge, name, query, **options):
    """Ask until a mirror answers. The first one on a machine has its kernels compiled."""
    eventually(lambda: plan_of(bridge.post(name, {"query": query}, **options)) == "mirror", 120)


def mirrors(bridge, **options):
    return bridge.send("GET", "/_spsearch/health", **options).json()["mirrors"]


def catch_up(bridges, names, seconds=120):
    """Wait until every bridge's mirrors of these names have finished a poll that began after now."""
    since = time.monotonic()

    def has_polled(bridge):
        waited, reports = time.monotonic() - since, mirrors(bridge)
        ready = {each["index"] for each in reports if each["state"] == "ready" and each["lag"] + 0.1 < waited}
        return ready.issuperset(names)

    for bridge in bridges:
        eventually(lambda bridge=bridge: has_polled(bridge), seconds)


def assert_best(reply, best, start=0, size=10, boost=1):
    """`best` is the whole right ranking. The server orders ties in its own way."""
    found, scores = ranked(reply), dict(best)
    assert found, "no hits would match too easily"
    wanted = [score * boost for _, score in best[start : start + size]]
    assert [score for _, score in found] == pytest.approx(wanted, rel=1e-6), (found, best[start:][:size])
    assert [scores[id] * boost for id, _ in found] == pytest.approx(wanted, rel=1e-6)
    assert len(dict(found)) == len(found)
