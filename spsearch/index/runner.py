"""Checks a user's query against one index, and runs it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from spsearch.errors import DriftWarning, UsageError
from spsearch.index.examples import ExampleReader
from spsearch.index.query import Examples, Ids, Options, Query, Texts, listed_ids
from spsearch.model.arguments import at_least, listed
from spsearch.model.engine import Engine, ServerEngine
from spsearch.model.results import Result
from spsearch.model.where import Condition, Limits, NoneOf, any_value, conditions
from spsearch.ranking.measures import measure_named

NO_TERMS = Result((), reason="The example has no terms to search for.")


class QueryRunner:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.examples = ExampleReader(engine)
        # Checked once, since isinstance reads a protocol's properties, which may ask the server.
        self._server = engine if isinstance(engine, ServerEngine) else None

    def server(self, needed_by: str) -> ServerEngine:
        if self._server is None:
            raise UsageError(
                f"{needed_by} needs a server, and {self.engine.target} is a folder. Give an index's URL."
            )
        return self._server

    @property
    def filters_by_mapping(self) -> bool:
        """Whether filters use an application's own mapped fields, as on an attached index, and not tags."""
        return self._server is not None and self.engine.settings.attached

    def query(self, k: int, options: Mapping[str, Any]) -> Query:
        """A query that names no measure gets the index's own."""
        if options.get("measure") is None:
            options = {**options, "measure": self.engine.settings.measure}
        return self._parse(k, **options)

    def conditions(self, where: Mapping[str, Any] | None) -> tuple[Condition, ...]:
        parsed = conditions(where, self._rewrite_range)
        for field in (each.field for each in parsed if isinstance(each, NoneOf)):
            if field in self.engine.settings.text_fields and not self.filters_by_mapping:
                raise UsageError(f"{field!r} is a text field, which a filter cannot see. Use another field.")
        return parsed

    def run(self, query: Query, batch: Sequence[Examples]) -> list[Result]:
        """Return one result for each item of the batch."""
        if query.filter is not None:
            self.server("A query clause as filter")
        searches = [query.search(examples) for examples in batch]
        found = iter(query.results(self.engine, [search for search in searches if search]))
        results = [next(found) if search else NO_TERMS for search in searches]
        if not all(results) and (field := self._unknown_field(query)) is not None:
            reason = f"No document has a field {field!r} to filter on. Check its name."
            results = [replace(result, reason=reason) for result in results]
        for message in {message for result in results for message in result.warnings}:
            warnings.warn(message, DriftWarning, stacklevel=3)
        return results

    def _rewrite_range(self, field: str, limits: Limits) -> Limits | list[str]:
        from spsearch.model.range_rewrite import rewrite_range  # Its patterns take a while to compile.

        return rewrite_range(self.engine.columns, field, limits)

    def _unknown_field(self, query: Query) -> str | None:
        if self.filters_by_mapping:  # The mapping has refused such a field already.
            return None
        fields = (condition.field for condition in query.where if not isinstance(condition, NoneOf))
        return next((field for field in fields if not self.engine.any_passes(any_value(field))), None)

    def _parse(
        self,
        k: int,
        *,
        where: Mapping[str, Any] | None = None,
        filter: Mapping[str, Any] | None = None,
        fast: bool = False,
        measure: str = "sp",
        unlike: Texts = None,
        unlike_id: Ids = None,
        stop_words: str | Iterable[str] | None = None,
        include: bool = False,
        min_similarity: float = 0.0,
        offset: int = 0,
        fields: str | Iterable[str] | None = None,
        explain: bool = False,
        **unknown: object,
    ) -> Query:
        if unknown:
            known = ", ".join(Options.__annotations__)
            raise UsageError(f"There is no option {next(iter(unknown))!r}. The options are {known}.")
        if not (hasattr(min_similarity, "__float__") and 0 <= min_similarity <= 1):
            raise UsageError(f"min_similarity is {min_similarity!r}. Give a number from 0 to 1.")
        if filter is not None and not (isinstance(filter, Mapping) and len(filter) == 1):
            raise UsageError(f"filter is {filter!r:.60}. Give one query clause, such as {{'term': {{…}}}}.")
        chosen = measure_named(measure)
        chosen.check_usable(self.engine.settings)
        return Query(
            k=at_least(1, "k", k),
            measure=chosen,
            where=self.conditions(where),
            filter=filter,
            fast=fast,
            include=include,
            min_similarity=float(min_similarity),
            offset=at_least(0, "offset", offset),
            fields=None if fields is None else tuple(listed(fields)),
            explain=explain,
            dropped=self._terms_of(listed_ids(unlike_id), listed(unlike) + listed(stop_words)),
        )

    def _terms_of(self, ids: list[str], texts: list[Any]) -> frozenset[str]:
        return frozenset().union(*self.examples.read(ids, texts).vectors) if ids or texts else frozenset()
