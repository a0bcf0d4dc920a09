"""Recognises the usual shape of a search: one clause that gives the score, and filters around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.ordering import is_by_score
from spsearch.bridge.mlt.parameters import as_flag, as_number
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

DEFAULT_TOTAL = 10_000  # The server counts hits up to here unless told otherwise.

# With anything else, such as a sort, a scroll or a rescore, the server has to see real scores.
_BODY_KEYS = frozenset(
    {"query", "from", "size", "min_score", "post_filter", "track_total_hits", "track_scores", "sort"}
    | {"_source", "fields", "docvalue_fields", "stored_fields", "script_fields", "highlight", "suggest"}
    | {"aggs", "aggregations", "version", "seq_no_primary_term", "timeout", "stats", "pit"}
)
_URL_KEYS = frozenset(
    {"routing", "preference", "timeout", "stats", "version", "seq_no_primary_term", "typed_keys", "human"}
    | {"search_type", "request_cache", "rest_total_hits_as_int", "error_trace", "max_concurrent_searches"}
    | {
        "allow_no_indices",
        "expand_wildcards",
        "ignore_unavailable",
        "ignore_throttled",
        "batched_reduce_size",
    }
    | {"allow_partial_search_results", "max_concurrent_shard_requests", "pre_filter_shard_size"}
    | {"ccs_minimize_roundtrips", "cancel_after_time_interval"}
)
_BOOL_KEYS = frozenset(
    {"must", "should", "filter", "must_not", "boost", "minimum_should_match", "adjust_pure_negative"}
)


@dataclass(frozen=True, slots=True)
class Usual:
    filter: Json | None
    """All that a hit must pass, `post_filter` too."""
    boost: float
    start: int
    size: int
    min_score: float
    total: float
    """How far hits are counted: 0 for not at all, and infinity for all."""


def usual(body: Json, params: Mapping[str, str], node: Json, boost: float) -> Usual | None:
    """`node` is the body's only clause, and `boost` its own. Bad values are left for the server to refuse."""
    if not (body.keys() <= _BODY_KEYS and params.keys() <= _URL_KEYS):
        return None
    # With a point in time, Elasticsearch adds a tiebreaker to any sort, and its hits then carry a cursor.
    if (keys := listed(body.get("sort"))) and ("pit" in body or len(keys) > 1 or not is_by_score(keys[0])):
        return None
    filters = listed(body.get("post_filter"))
    boost *= _descend(body.get("query"), node, filters)
    start, size = _whole(body.get("from", 0)), _whole(body.get("size", 10))
    min_score = as_number(body.get("min_score", 0))
    as_int = params.get("rest_total_hits_as_int") in ("", "true")
    counted = body.get("track_total_hits", True if as_int else DEFAULT_TOTAL)
    total = {True: float("inf"), False: 0, None: _whole(counted) or None}[as_flag(counted)]
    if start is None or not size or min_score is None or total is None:
        return None
    if not 1e-9 < boost < 1e9 or not _is_plain(filters):
        return None
    return Usual(
        {"bool": {"filter": filters}} if filters else None, boost, start, size, max(min_score, 0), total
    )


def _descend(query: Any, node: Json, filters: list[Any]) -> float:
    """Collect the filters on the way to the node. Return the boost on the way, or 0 for another shape."""
    if query is node:
        return 1.0
    parts = query.get("bool") if isinstance(query, dict) and len(query) == 1 else None
    if not isinstance(parts, dict) or not parts.keys() <= _BOOL_KEYS:
        return 0.0
    must, should, passing = (listed(parts.get(occur)) for occur in ("must", "should", "filter"))
    # Beside a filter, a lone `should` is optional unless one must match.
    needed = str(parts.get("minimum_should_match", 0 if must or passing else 1))
    if len(must + should) != 1 or needed != ("0" if must else "1"):
        return 0.0
    filters += passing
    if excluded := listed(parts.get("must_not")):
        filters.append({"bool": {"must_not": excluded}})
    return max(as_number(parts.get("boost", 1)) or 0, 0) * _descend((must + should)[0], node, filters)


def _whole(value: Any) -> int | None:
    number = as_number(value)
    return int(number) if number is not None and number >= 0 and number.is_integer() else None


def _is_plain(filters: list[Any]) -> bool:
    """Whether they can go into a window, which fetches nothing and so cannot have inner hits."""
    return not any(isinstance(node, dict) and "inner_hits" in node for node, _ in containers(filters))
