"""What the rest of a search asks of a clause's documents, and whether their scores alone order the hits."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.parameters import as_number
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

_OF_OTHER_DOCUMENTS = ("has_child", "has_parent")
_AFTER_THE_QUERY = ("post_filter", "rescore")
_REORDERING = ("rescore", "indices_boost", "terminate_after", "knn", "rank", "slice", "search_pipeline")
_REORDERING_IN_URL = ("sort", "q", "terminate_after", "search_pipeline")


class Position(NamedTuple):
    conditions: list[Json]
    """Queries that a document has to pass for the clause to matter. It may have to pass more."""
    in_query: bool
    """Whether the clause is in the search's query, and about the hits themselves."""


class Surroundings:
    """Make it before any clause is replaced."""

    def __init__(self, body: Json, nodes: Sequence[Json]) -> None:
        self._nodes = {id(node) for node in nodes}
        query = body.get("query")
        self._positions = dict(self._walk(query, Position([], True)))
        for part in _AFTER_THE_QUERY:
            self._positions.update(self._walk(body.get(part), Position(self._plain(query), False)))
        self.post_filter = self._plain(body.get("post_filter"))

    def of(self, node: Json) -> Position:
        return self._positions.get(id(node), Position([], False))

    def _walk(self, value: Any, position: Position) -> Iterator[tuple[int, Position]]:
        if id(value) in self._nodes:
            yield id(value), position
        elif isinstance(value, list):
            for each in value:
                yield from self._walk(each, position)
        elif isinstance(value, dict) and self._has_clause(value):
            for key, inner in value.items():
                if key in _OF_OTHER_DOCUMENTS:
                    yield from self._walk(inner, Position([], False))
                elif key == "bool" and isinstance(inner, dict):
                    yield from self._walk(
                        inner, Position(position.conditions + self._required(inner), position.in_query)
                    )
                else:
                    yield from self._walk(inner, position)

    def _required(self, parts: Json) -> list[Json]:
        required = self._plain(parts.get("must")) + self._plain(parts.get("filter"))
        if excluded := self._plain(parts.get("must_not")):
            required.append({"bool": {"must_not": excluded}})
        should, least = listed(parts.get("should")), parts.get("minimum_should_match")
        if should and least is not None and not self._has_clause(should):
            # Without the filter, one would have to match even where the minimum comes to 0.
            some = {"should": self._plain(should), "minimum_should_match": least, "filter": {"match_all": {}}}
            required.append({"bool": some})
        return required

    def _plain(self, queries: Any) -> list[Json]:
        return [_without_inner_hits(each) for each in listed(queries) if not self._has_clause(each)]

    def _has_clause(self, value: Any) -> bool:
        return any(id(node) in self._nodes for node, _ in containers([value]))


def sole_boost(body: Json, params: Mapping[str, str], node: Json) -> float:
    """Return what a clause's scores are multiplied by if they alone order the hits, and otherwise 0."""
    if any(key in body for key in _REORDERING) or any(key in params for key in _REORDERING_IN_URL):
        return 0.0
    first = next(iter(listed(body.get("sort"))), "_score")
    if first not in ("_score", {"_score": "desc"}, {"_score": {"order": "desc"}}, {"_score": {}}):
        return 0.0
    return _boost(body.get("query"), node)


def _boost(query: Any, node: Json) -> float:
    if query is node:
        return 1.0
    parts = query.get("bool") if isinstance(query, dict) else None
    if not isinstance(parts, dict):
        return 0.0
    must, should = listed(parts.get("must")), listed(parts.get("should"))
    # Beside a filter, a lone `should` is optional unless one must match.
    needed = str(parts.get("minimum_should_match", 0 if must or parts.get("filter") else 1))
    if len(must + should) != 1 or not (must or needed == "1"):
        return 0.0
    return max(as_number(parts.get("boost", 1)) or 0, 0) * _boost((must + should)[0], node)


def _without_inner_hits(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_inner_hits(each) for each in value]
    if isinstance(value, dict):
        return {key: _without_inner_hits(inner) for key, inner in value.items() if key != "inner_hits"}
    return value
