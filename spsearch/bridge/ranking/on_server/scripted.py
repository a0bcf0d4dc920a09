"""Has the cluster score by Sp, with a script in the place of each clause.

Where one clause scores and the rest only filters, the search is pruned as the library's is: a quick search
finds a floor, and a sweep scores only the documents that can reach it. So aggregations, and a total that the
quick search has not already passed, come from a third search, of every match, which fetches nothing.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spsearch.bridge.mlt.clauses import objects
from spsearch.bridge.mlt.ordering import BY_SCORE, sole_boost, sort_keys
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import Paging, SearchRequest
from spsearch.bridge.mlt.surroundings import Surroundings
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.id_queries import conjunction
from spsearch.bridge.ranking.point_in_time import first_query
from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed
from spsearch.model.search import Search
from spsearch.opensearch import LARGEST_K, OpenSearchEngine, Plan

# What a search may have and still be pruned. With anything else, such as a sort, a scroll or a rescore, the
# server has to see real scores.
_BODY_KEYS = frozenset(
    {"query", "from", "size", "min_score", "post_filter", "track_total_hits", "track_scores", "sort"}
    | {"_source", "fields", "docvalue_fields", "stored_fields", "script_fields", "highlight", "suggest"}
    | {"aggs", "aggregations", "version", "seq_no_primary_term", "timeout", "stats", "pit"}
)
_URL_KEYS = frozenset(
    {"routing", "preference", "timeout", "stats", "version", "seq_no_primary_term", "typed_keys", "human"}
    | {"search_type", "request_cache", "rest_total_hits_as_int", "error_trace", "max_concurrent_searches"}
    | {"allow_no_indices", "expand_wildcards", "ignore_unavailable", "ignore_throttled"}
    | {"allow_partial_search_results", "max_concurrent_shard_requests", "pre_filter_shard_size"}
    | {"batched_reduce_size", "ccs_minimize_roundtrips", "cancel_after_time_interval"}
)
_BOOL_KEYS = frozenset(
    {"must", "should", "filter", "must_not", "boost", "minimum_should_match", "adjust_pure_negative"}
)
_ABOUT_ALL_MATCHES = ("aggs", "aggregations", "post_filter", "min_score", "track_total_hits")
_IN_EVERY_SEARCH = ("timeout", "stats", "pit")


def answer(
    engine: OpenSearchEngine, request: SearchRequest, searches: Mapping[Clause, Search | None]
) -> tuple[Json, str]:
    """Return the reply and its plan. A clause has no search if its examples have no terms."""
    if len(searches) == 1:
        ((clause, search),) = searches.items()
        if search and _is_prunable(request, clause):
            return _pruned(engine, request, clause, search), "pruned"
    body, in_query = request.body, set(map(id, objects(request.body.get("query"))))
    plans = {clause: engine.plan(search) for clause, search in searches.items() if search}
    marked = (plans[clause].statistics for clause in plans if id(clause.node) in in_query)
    highlights.mark(body, engine.settings.text_fields, marked)
    for clause in searches:
        query = plans[clause].clause() if clause in plans else {"match_none": {}}
        clause.replace_with(first_query(request, clause, query))
    return request.send(body), "exhaustive"


def _is_prunable(request: SearchRequest, clause: Clause) -> bool:
    """A search with a bad value is not, so that the server sees the value and refuses it."""
    body, page = request.body, request.paging()
    if not (body.keys() <= _BODY_KEYS and request.params.keys() <= _URL_KEYS):
        return False
    # With a point in time, Elasticsearch adds a tiebreaker to any sort, and its hits then carry a cursor.
    if (keys := sort_keys(body, request.params)) and ("pit" in body or keys != [BY_SCORE]):
        return False
    boost = sole_boost(body, request.params, clause)
    if not (page.is_valid and page.size and page.end <= LARGEST_K and 1e-9 < boost < 1e9):
        return False
    query = body["query"]
    while query is not clause.node:
        parts = query["bool"]
        scoring = listed(parts.get("must")) + listed(parts.get("should"))
        if len(query) > 1 or len(scoring) > 1 or not parts.keys() <= _BOOL_KEYS:
            return False
        query = scoring[0]
    # The filters also go into a search that fetches nothing, which cannot have inner hits.
    return not any("inner_hits" in each for each in objects([body["query"], body.get("post_filter")]))


def _pruned(engine: OpenSearchEngine, request: SearchRequest, clause: Clause, search: Search) -> Json:
    body, page, around = request.body, request.paging(), Surroundings(request.body, [clause])
    filters = listed(search.filter) + around.conditions(clause) + around.post_filter
    boost = sole_boost(body, request.params, clause)
    plan = engine.plan(replace(search, k=page.end, filter=conjunction(filters)))
    highlights.mark(body, engine.settings.text_fields, [plan.statistics])
    shared = {key: body[key] for key in _IN_EVERY_SEARCH if key in body}
    least, seen = page.min_unboosted(boost), 0

    def send_approximate(approximate: Json) -> Json:
        nonlocal seen
        # What this search matches is surely a hit, so its total may spare a count.
        reply = request.send(approximate | shared | {"track_total_hits": True})
        total = reply["hits"].get("total", 0)
        seen = total["value"] if isinstance(total, dict) else total
        return reply

    floor = max(plan.find_floor(send_approximate), least)
    reply = request.send(_sweep(plan, floor, body, clause))
    scores = [hit["sort"][0] for hit in reply["hits"]["hits"]]
    if floor > least and not reply["timed_out"] and plan.fell_short(floor, scores):
        reply = request.send(_sweep(plan, least, body, clause))
    _score(reply["hits"], page, boost)

    threshold = page.total_threshold
    total = {"value": int(threshold), "relation": "gte"} if 0 < threshold < seen else None
    if body.keys() & {"aggs", "aggregations"} or (threshold and (least or not total)):
        unfiltered = engine.plan(search)  # Aggregations come before `post_filter`.
        clause.replace_with(unfiltered.clause())
        bound = unfiltered.reaching(least)
        query = {"bool": {"must": body["query"], "filter": [{"function_score": bound}] if bound else []}}
        wanted = {key: body[key] for key in _ABOUT_ALL_MATCHES if key in body}
        total = request.add_aggregations(reply, wanted | shared | {"query": query})["hits"].get("total")
    if total is not None:
        reply["hits"].pop("total", None)
        reply["hits"] = {"total": total} | reply["hits"]  # The server writes the total first.
    return reply


def _sweep(plan: Plan, floor: float, body: Json, clause: Clause) -> Json:
    kept = {
        key: value for key, value in body.items() if key not in (*_ABOUT_ALL_MATCHES, "from", "track_scores")
    }
    sweep = kept | plan.sweep(floor) | {"size": plan.search.k, "track_total_hits": False}
    if clause.name is not None:
        sweep["query"] = {"bool": {"must": sweep["query"], "filter": {"match_all": {"_name": clause.name}}}}
    return sweep


def _score(hits: Json, page: Paging, boost: float) -> None:
    """Make hits that were sorted by Sp look as if the server had scored them, which it does in float32."""
    scored = [(np.float32(hit.pop("sort")[0]) * np.float32(boost), hit) for hit in hits["hits"]]
    with np.errstate(over="ignore"):
        least = np.float32(page.min_score)
    kept: list[Any] = [hit | {"_score": float(str(score))} for score, hit in scored if score >= least]
    hits["max_score"], hits["hits"] = kept[0]["_score"] if kept else None, kept[page.start :]
