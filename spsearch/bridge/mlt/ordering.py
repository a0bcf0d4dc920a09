"""Tells what orders a search's hits: one clause's score alone, that score and more, or something else."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spsearch.bridge.mlt.clauses import enclosing, objects
from spsearch.bridge.mlt.parameters import Clause, as_number
from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed

# For each compound query, the parts whose scores become its own.
_SCORING = {
    "bool": ("must", "should"),
    "boosting": ("positive",),
    "dis_max": ("queries",),
    "function_score": ("query",),
    "has_child": ("query",),
    "has_parent": ("query",),
    "hybrid": ("queries",),
    "pinned": ("organic",),
    "script_score": ("query",),
}
# These give every document the same score, so in a `must` they filter and leave the order alone.
_CONSTANT = frozenset({"constant_score", "exists", "ids", "match_all", "range", "terms"})
_BOOSTS = frozenset({"function_score", "script_score", "boosting"})
_REORDERING = ("rescore", "indices_boost", "terminate_after", "knn", "rank", "search_pipeline")

SortKey = tuple[object, str]
"""A field and its order."""
BY_SCORE, _BY_DOC = ("_score", "desc"), ("_doc", "asc")


def sort_keys(body: Json, params: Mapping[str, str]) -> list[SortKey]:
    """Read a sort in any of the server's spellings. The URL's keys come after the body's."""
    spelled: list[tuple[object, object]] = []
    for each in listed(body.get("sort")):  # One object may hold several keys.
        spelled += each.items() if isinstance(each, dict) else [(each, {})]
    for each in filter(None, params.get("sort", "").split(",")):
        field, _, order = each.partition(":")
        spelled.append((field, order or {}))
    return [(field, _order(field, options)) for field, options in spelled]


def min_score(body: Json) -> float:
    return as_number(body.get("min_score")) or 0


def is_unordered(body: Json, params: Mapping[str, str]) -> bool:
    """Whether the search sorts by `_doc`, as an export does that wants every match in any order."""
    return _first_sort_key(body, params) == _BY_DOC


def is_boosted(body: Json, clauses: Sequence[Clause]) -> bool:
    """Whether a boost or a `rescore` reorders the best documents of a clause in the query."""
    query, with_clause = body.get("query"), enclosing(body, (clause.node for clause in clauses))
    if "rescore" in body:
        return id(query) in with_clause
    return any(each.keys() & _BOOSTS and id(each) in with_clause for each in objects(query))


def scoring_queries(body: Json, params: Mapping[str, str]) -> set[int]:
    """Return the `id` of each query whose weak matches come last, or are cut off by `min_score`."""
    if _first_sort_key(body, params) not in (BY_SCORE, _BY_DOC) and not min_score(body):
        return set()
    rescorers = [each.get("query") for each in listed(body.get("rescore")) if isinstance(each, dict)]
    rescoring = [each.get("rescore_query") for each in rescorers if isinstance(each, dict)]
    return {id(node) for query in (body.get("query"), *rescoring) for node in _scoring_parts(query)}


def sole_boost(body: Json, params: Mapping[str, str], clause: Clause) -> float:
    """Return the product of the boosts on a clause, or 0 unless its score alone orders the hits."""
    if any(key in body or key in params for key in _REORDERING):
        return 0.0
    if _first_sort_key(body, params) not in (BY_SCORE, _BY_DOC):
        return 0.0
    query, boost = body.get("query"), 1.0
    while query is not clause.node:
        parts = query.get("bool") if isinstance(query, dict) else None
        if not isinstance(parts, dict):
            return 0.0
        must, should = listed(parts.get("must")), listed(parts.get("should"))
        # Beside a filter, a lone `should` is optional unless one must match.
        required = str(parts.get("minimum_should_match", 0 if must or parts.get("filter") else 1))
        scoring = [each for each in must if min_score(body) or not _is_constant(each)] + should
        if len(scoring) != 1 or required != ("1" if should else "0"):
            return 0.0
        query, boost = scoring[0], boost * max(as_number(parts.get("boost", 1)) or 0, 0)
    return boost * clause.boost


def _first_sort_key(body: Json, params: Mapping[str, str]) -> SortKey:
    return next(iter(sort_keys(body, params)), BY_SCORE)


def _order(field: object, options: object) -> str:
    if isinstance(options, dict) and options.keys() <= {"order"}:
        options = options.get("order", "desc" if field == "_score" else "asc")
    return str(options).lower()


def _is_constant(query: Any) -> bool:
    return isinstance(query, dict) and query.keys() <= _CONSTANT


def _scoring_parts(query: Any) -> Iterator[Json]:
    if not isinstance(query, dict) or len(query) != 1:
        return
    yield query
    ((kind, parts),) = query.items()
    if kind in _SCORING and isinstance(parts, dict) and _keeps_score(kind, parts):
        for part in _SCORING[kind]:
            for inner in listed(parts.get(part)):
                yield from _scoring_parts(inner)


def _keeps_score(kind: str, parts: Json) -> bool:
    match kind:
        case "function_score":  # A score is mostly below 1, so a value that is added to it decides the order.
            return str(parts.get("boost_mode", "multiply")).lower() == "multiply"
        case "script_score":
            return "_score" in str(parts.get("script"))
        case "has_child":
            return bool(parts.get("score_mode", "none") != "none")
        case "has_parent":
            return parts.get("score") in (True, "true")
    return True
