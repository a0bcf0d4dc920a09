"""Finds the filters around each clause, so that its best documents are taken from those that pass them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from spsearch.bridge.mlt.clauses import containers
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

_OF_OTHER_DOCUMENTS = ("has_child", "has_parent")
_WITH_FILTERS = ("bool", "hybrid")  # OpenSearch's `hybrid` has a `filter` like that of a `bool`.
_AFTER_THE_QUERY = ("post_filter", "rescore")


class Position(NamedTuple):
    conditions: list[Json]
    """Queries that a document has to pass for the clause to matter. It may have to pass more."""
    in_query: bool
    """Whether the clause is in the search's query, and about the hits themselves."""


class Surroundings:
    """It reads the body as the caller sent it, so make it before any clause is replaced."""

    def __init__(self, body: Json, nodes: Sequence[Json]) -> None:
        self._nodes = {id(node) for node in nodes}
        query = body.get("query")
        self._positions = dict(self._walk(query, Position([], True)))
        for part in _AFTER_THE_QUERY:
            self._positions.update(self._walk(body.get(part), Position(self._without_clauses(query), False)))
        self.post_filter = self._without_clauses(body.get("post_filter"))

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
                elif key in _WITH_FILTERS and isinstance(inner, dict):
                    conditions = position.conditions + self._required(inner)
                    yield from self._walk(inner, Position(conditions, position.in_query))
                else:
                    yield from self._walk(inner, position)

    def _required(self, parts: Json) -> list[Json]:
        required = self._without_clauses(parts.get("must")) + self._without_clauses(parts.get("filter"))
        if excluded := self._without_clauses(parts.get("must_not")):
            required.append({"bool": {"must_not": excluded}})
        should, least = listed(parts.get("should")), parts.get("minimum_should_match")
        if should and least is not None and not self._has_clause(should):
            # Without the filter, one would have to match even where the minimum comes to 0.
            some = {
                "should": self._without_clauses(should),
                "minimum_should_match": least,
                "filter": {"match_all": {}},
            }
            required.append({"bool": some})
        return required

    def _without_clauses(self, queries: Any) -> list[Json]:
        return [_without_inner_hits(each) for each in listed(queries) if not self._has_clause(each)]

    def _has_clause(self, value: Any) -> bool:
        return any(id(node) in self._nodes for node, _ in containers([value]))


def _without_inner_hits(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_inner_hits(each) for each in value]
    if isinstance(value, dict):
        return {key: _without_inner_hits(inner) for key, inner in value.items() if key != "inner_hits"}
    return value
