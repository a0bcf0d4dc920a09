"""Answers a prunable search as the library does: a quick search for a floor, then a sweep.

The sweep sees only documents that can reach the page. So aggregations, and a total that the quick search has
not already passed, come from a third search, of every match, which fetches nothing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spsearch.bridge.mlt.prunable import Prunable
from spsearch.bridge.ranking.ranker import Send
from spsearch.cluster.wire import FLOAT32, Json
from spsearch.opensearch import Plan

_ABOUT_ALL_MATCHES = ("aggs", "aggregations", "post_filter", "min_score", "track_total_hits")
_SHARED = ("timeout", "stats", "pit")


def run(
    plan: Plan, shape: Prunable, body: Json, name: str | None, send: Send, all_matches: Callable[[], Json]
) -> Json:
    """`all_matches` makes the user's query with Sp in it, and `name` is the clause's."""
    shared = {key: body[key] for key in _SHARED if key in body}
    seen = 0

    def send_approximate(approximate: Json) -> Json:
        nonlocal seen
        # What this search matches is surely a hit, so its total may spare a count.
        reply = send(approximate | shared | {"track_total_hits": True})
        total = reply["hits"].get("total", 0)
        seen = total["value"] if isinstance(total, dict) else total
        return reply

    least = min_sp(shape)
    floor = max(plan.find_floor(send_approximate), least)
    reply = send(_sweep(plan, floor, body, name))
    scores = [hit["sort"][0] for hit in reply["hits"]["hits"]]
    if floor > least and not reply["timed_out"] and plan.fell_short(floor, scores):
        reply = send(_sweep(plan, least, body, name))
    _score(reply["hits"], shape)

    counted_to = shape.paging.counted_to
    if body.keys() & {"aggs", "aggregations"} or (counted_to and (least or seen <= counted_to)):
        wanted = {key: body[key] for key in _ABOUT_ALL_MATCHES if key in body}
        _merge(reply, send(wanted | shared | {"query": all_matches(), "size": 0}))
    elif counted_to:
        reply["hits"] = {"total": {"value": int(counted_to), "relation": "gte"}} | reply["hits"]
    return reply


def min_sp(shape: Prunable) -> float:
    """The Sp below which `min_score` surely drops a hit."""
    return shape.paging.min_score / shape.boost * (1 - FLOAT32)


def _sweep(plan: Plan, floor: float, body: Json, name: str | None) -> Json:
    kept = {
        key: value for key, value in body.items() if key not in (*_ABOUT_ALL_MATCHES, "from", "track_scores")
    }
    sweep = kept | plan.sweep(floor) | {"size": plan.search.k, "track_total_hits": False}
    if name is not None:
        sweep["query"] = {"bool": {"must": sweep["query"], "filter": {"match_all": {"_name": name}}}}
    return sweep


def _score(hits: Json, shape: Prunable) -> None:
    """Make hits that were sorted by Sp look as if the server had scored them, which it does in float32."""
    boost = np.float32(shape.boost)
    scored = [(np.float32(hit.pop("sort")[0]) * boost, hit) for hit in hits["hits"]]
    with np.errstate(over="ignore"):
        least = np.float32(shape.paging.min_score)
    kept: list[Any] = [hit | {"_score": float(str(score))} for score, hit in scored if score >= least]
    hits["max_score"], hits["hits"] = kept[0]["_score"] if kept else None, kept[shape.paging.start :]


def _merge(reply: Json, counted: Json) -> None:
    if "total" in counted["hits"]:
        reply["hits"].pop("total", None)
        reply["hits"] = {"total": counted["hits"]["total"]} | reply["hits"]
    if "aggregations" in counted:
        reply["aggregations"] = counted["aggregations"]
    reply["timed_out"] |= counted["timed_out"]
    reply["_shards"] = min(reply["_shards"], counted["_shards"], key=lambda shards: shards["successful"])
