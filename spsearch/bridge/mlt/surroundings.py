"""Finds the filters around each clause, so that its best documents are taken from those that pass them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from spsearch.bridge.mlt.clauses import contains
from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

_OF_OTHER_DOCUMENTS = ("has_child", "has_parent")
_WITH_FILTERS = ("bool", "hybrid")  # OpenSearch's `hybrid` has a `filter` like that of a `bool`.
_AFTER_THE_QUERY = ("post_filter", "rescore")


class _Position(NamedTuple):
    conditions: list[Json]
    in_query: bool


_ELSEWHERE = _Position([], False)


class Surroundings:
    """It reads the body as the caller sent it, so make it before any clause is replaced."""

    def __init__(self, body: Json, clauses: Sequence[Clause]) -> None:
        self._nodes = [clause.node for clause in clauses]
        query = body.get("query")
        self._positions = dict(self._walk(query, _Position([], True)))
        for part in _AFTER_THE_QUERY:
            self._positions.update(self._walk(body.get(part), _Position(self._without_clauses(query), False)))
        self.post_filter = self._without_clauses(body.get("post_filter"))

    def conditions(self, clause: Clause) -> list[Json]:
        """Return queries that a document has to pass for the clause to matter. It may have to pass more."""
        return self._positions.get(id(clause.node), _ELSEWHERE).conditions + listed(clause.builtin)

    def is_in_query(self, clause: Clause) -> bool:
        """Whether the clause is in the search's query, and about the hits themselves."""
        return self._positions.get(id(clause.node), _ELSEWHERE).in_query

    def _walk(self, value: Any, position: _Position) -> Iterator[tuple[int, _Position]]:
        if any(value is node for node in self._nodes):
            yield id(value), position
        elif isinstance(value, list):
            for each in value:
                yield from self._walk(each, position)
        elif isinstance(value, dict) and contains(value, self._nodes):
            for key, inner in value.items():
                if key in _OF_OTHER_DOCUMENTS:
                    yield from self._walk(inner, _ELSEWHERE)
                elif key in _WITH_FILTERS and isinstance(inner, dict):
                    conditions = position.conditions + self._required(inner)
                    yield from self._walk(inner, _Position(conditions, position.in_query))
                else:
                    yield from self._walk(inner, position)

    def _required(self, parts: Json) -> list[Json]:
        required = self._without_clauses(parts.get("must")) + self._without_clauses(parts.get("filter"))
        if excluded := self._without_clauses(parts.get("must_not")):
            required.append({"bool": {"must_not": excluded}})
        should, least = listed(parts.get("should")), parts.get("minimum_should_match")
        if should and least is not None and not contains(should, self._nodes):
            # Without the filter, one would have to match even where the minimum comes to 0.
            some = {"should": self._without_clauses(should), "minimum_should_match": least}
            required.append({"bool": some | {"filter": {"match_all": {}}}})
        return required

    def _without_clauses(self, queries: Any) -> list[Json]:
        return [_without_inner_hits(each) for each in listed(queries) if not contains(each, self._nodes)]


def _without_inner_hits(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_inner_hits(each) for each in value]
    if isinstance(value, dict):
        return {key: _without_inner_hits(inner) for key, inner in value.items() if key != "inner_hits"}
    return value
