"""Recognises the searches that Sp on the cluster can prune: one clause scores, and the rest filters."""

from collections.abc import Mapping
from dataclasses import dataclass

from spsearch.bridge.mlt import paging
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.ordering import is_by_score, sole_boost
from spsearch.bridge.mlt.paging import Paging
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

# With anything else, such as a sort, a scroll or a rescore, the server has to see real scores.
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


@dataclass(frozen=True, slots=True)
class Prunable:
    filter: Json | None
    """All that a hit must pass, `post_filter` too."""
    boost: float
    paging: Paging


def read(body: Json, params: Mapping[str, str], node: Json, boost: float) -> Prunable | None:
    """`node` is the body's only clause, and `boost` its own. Bad values are left for the server to refuse."""
    if not (body.keys() <= _BODY_KEYS and params.keys() <= _URL_KEYS):
        return None
    # With a point in time, Elasticsearch adds a tiebreaker to any sort, and its hits then carry a cursor.
    if (keys := listed(body.get("sort"))) and ("pit" in body or len(keys) > 1 or not is_by_score(keys[0])):
        return None
    page, filters = paging.read(body, params), listed(body.get("post_filter"))
    boost *= sole_boost(body, params, node)
    if not (page.is_valid and page.size and 1e-9 < boost < 1e9):
        return None
    query = body["query"]
    while query is not node:
        parts = query["bool"]
        scoring = listed(parts.get("must")) + listed(parts.get("should"))
        if len(query) > 1 or len(scoring) > 1 or not parts.keys() <= _BOOL_KEYS:
            return None
        query = scoring[0]
        filters += listed(parts.get("filter"))
        if excluded := listed(parts.get("must_not")):
            filters.append({"bool": {"must_not": excluded}})
    # The filters also go into a search that fetches nothing, which cannot have inner hits.
    if any(isinstance(each, dict) and "inner_hits" in each for each, _ in containers(filters)):
        return None
    return Prunable({"bool": {"filter": filters}} if filters else None, boost, page)
