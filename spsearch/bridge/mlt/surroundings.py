"""Finds the filters around each clause, so that its best documents are taken from those that pass them."""

from collections.abc import Sequence
from typing import Any

from spsearch.bridge.mlt.clauses import copy_for_reuse, enclosing
from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed

_OF_OTHER_DOCUMENTS = ("has_child", "has_parent")
_WITH_FILTERS = ("bool", "hybrid")  # OpenSearch's `hybrid` has a `filter` like that of a `bool`.
_AFTER_THE_QUERY = ("post_filter", "rescore")


class Surroundings:
    """It reads the body as the caller sent it, so make it before any clause is replaced."""

    def __init__(self, body: Json, clauses: Sequence[Clause]) -> None:
        nodes = [clause.node for clause in clauses]
        self._clauses, self._enclosing = set(map(id, nodes)), enclosing(body, nodes)
        self._conditions, self._in_query = dict[int, list[Json]](), set[int]()
        self._walk(body.get("query"), [], in_query=True)
        for part in _AFTER_THE_QUERY:
            self._walk(body.get(part), self._without_clauses(body.get("query")), in_query=False)
        self.post_filter = self._without_clauses(body.get("post_filter"))

    def conditions(self, clause: Clause) -> list[Json]:
        """Return queries that a document has to pass for the clause to matter. It may have to pass more."""
        return self._conditions.get(id(clause.node), []) + listed(clause.builtin)

    def is_in_query(self, clause: Clause) -> bool:
        """Whether the clause is in the search's query, and about the hits themselves."""
        return id(clause.node) in self._in_query

    def _walk(self, value: Any, conditions: list[Json], in_query: bool) -> None:
        if id(value) in self._clauses:
            self._conditions[id(value)] = conditions
            if in_query:
                self._in_query.add(id(value))
        elif isinstance(value, list):
            for each in value:
                self._walk(each, conditions, in_query)
        elif isinstance(value, dict) and self._has_clause(value):
            for key, inner in value.items():
                if key in _OF_OTHER_DOCUMENTS:
                    self._walk(inner, [], in_query=False)
                elif key in _WITH_FILTERS and isinstance(inner, dict):
                    self._walk(inner, conditions + self._required(inner), in_query)
                else:
                    self._walk(inner, conditions, in_query)

    def _required(self, parts: Json) -> list[Json]:
        """Return what a `bool` query requires of a document, apart from the clauses in it."""
        required = self._without_clauses(parts.get("must")) + self._without_clauses(parts.get("filter"))
        if excluded := self._without_clauses(parts.get("must_not")):
            required.append({"bool": {"must_not": excluded}})
        should, minimum = listed(parts.get("should")), parts.get("minimum_should_match")
        if should and minimum is not None and not any(map(self._has_clause, should)):
            # A `bool` with no filter requires one `should` to match, even where the minimum comes to 0.
            some = {"should": self._without_clauses(should), "minimum_should_match": minimum}
            required.append({"bool": some | {"filter": {"match_all": {}}}})
        return required

    def _without_clauses(self, queries: Any) -> list[Json]:
        others = [each for each in listed(queries) if not self._has_clause(each)]
        return [copy_for_reuse(each, keep_clauses=True) for each in others]

    def _has_clause(self, query: object) -> bool:
        return id(query) in self._enclosing
