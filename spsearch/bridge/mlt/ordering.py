"""Tells the clauses whose scores order the hits from those that only choose which documents match."""

from collections.abc import Iterator, Mapping
from typing import Any

from spsearch.cluster.wire import Json
from spsearch.index.query import listed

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
_BY_SCORE: tuple[Any, ...] = ("_score", {"_score": "desc"}, {"_score": {"order": "desc"}}, {"_score": {}})
_ANY_ORDER: tuple[Any, ...] = ("_doc", {"_doc": "asc"}, {"_doc": {"order": "asc"}})  # As an export asks.


def is_by_score(key: Any) -> bool:
    return key in _BY_SCORE


def ranking(body: Json, params: Mapping[str, str]) -> set[int]:
    """Return the `id` of each query that may match loosely, since its weak hits come last or are cut."""
    keys = listed(body.get("sort")) + [_key(each) for each in params.get("sort", "").split(",") if each]
    if keys and not is_by_score(keys[0]) and keys[0] not in _ANY_ORDER and not body.get("min_score"):
        return set()
    rescorers = [each.get("query") for each in listed(body.get("rescore")) if isinstance(each, dict)]
    queries = [
        body.get("query"),
        *(each.get("rescore_query") for each in rescorers if isinstance(each, dict)),
    ]
    return {id(node) for query in queries for node in _scoring(query)}


def _key(spelled: str) -> Any:
    name, _, order = spelled.partition(":")
    return {name: order} if order else name


def _scoring(query: Any) -> Iterator[Json]:
    if not isinstance(query, dict) or len(query) != 1:
        return
    yield query
    ((kind, parts),) = query.items()
    if kind in _SCORING and isinstance(parts, dict) and _keeps_score(kind, parts):
        for part in _SCORING[kind]:
            for inner in listed(parts.get(part)):
                yield from _scoring(inner)


def _keeps_score(kind: str, parts: Json) -> bool:
    match kind:
        case "function_score":  # A score is mostly below 1, so one that is added to it drowns it.
            return str(parts.get("boost_mode", "multiply")).lower() == "multiply"
        case "script_score":
            return "_score" in str(parts.get("script"))
        case "has_child":
            return bool(parts.get("score_mode", "none") != "none")
        case "has_parent":
            return parts.get("score") in (True, "true")
    return True
