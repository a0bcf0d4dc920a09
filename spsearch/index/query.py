"""The options of a query: checked once, turned into an engine's search, and applied to its ranking."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import fsum
from numbers import Integral
from typing import Any, TypedDict

from spsearch.errors import UsageError
from spsearch.measure import MEASURES
from spsearch.measure.similarity import similarity
from spsearch.model.documents import TermVector, as_id, only
from spsearch.model.engine import Engine
from spsearch.model.results import Hit, Result
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.settings import check_measure
from spsearch.model.statistics import Statistics
from spsearch.model.where import conditions

Text = str | Mapping[str, int]
"""An example's text, or its ready-made term counts."""
Texts = Text | Iterable[Text] | None
Ids = str | int | Iterable[str | int] | None

_DEEPER = 8


class Options(TypedDict, total=False):
    """The keywords that `like` and `like_each` share. `Query` has their meanings and defaults."""

    where: Mapping[str, Any] | None
    filter: Mapping[str, Any] | None
    fast: bool
    measure: str | None
    unlike: Texts
    unlike_id: Ids
    stop_words: str | Iterable[str] | None
    include: bool
    min_similarity: float
    offset: int
    fields: str | Iterable[str] | None
    explain: bool


@dataclass(frozen=True, slots=True)
class Examples:
    ids: Sequence[str]
    vectors: Sequence[TermVector]
    """Those of the ids first, then those of the texts."""


class Query:
    def __init__(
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
    ) -> None:
        if unknown:
            known = ", ".join(Options.__annotations__)
            raise UsageError(f"There is no option {next(iter(unknown))!r}. The options are {known}.")
        check_measure(measure)
        if not (hasattr(min_similarity, "__float__") and 0 <= min_similarity <= 1):
            raise UsageError(f"min_similarity is {min_similarity!r}. Give a number from 0 to 1.")
        if filter is not None and not (isinstance(filter, Mapping) and len(filter) == 1):
            raise UsageError(f"filter is {filter!r:.60}. Give one query clause, such as {{'term': {{…}}}}.")
        self.k, self.offset = at_least(1, "k", k), at_least(0, "offset", offset)
        self.where, self.filter = conditions(where), filter
        self.fast, self.measure, self.include, self.explain = fast, MEASURES[measure], include, explain
        self.min_similarity = float(min_similarity)
        self.fields = None if fields is None else listed(fields)
        self.unlike_ids = listed_ids(unlike_id)
        self.unlike_texts = listed(unlike) + listed(stop_words)

    def search(self, examples: Examples, dropped: frozenset[str]) -> Search | None:
        """Return None if no example has a term that is not among the `dropped`."""
        vectors, detailed = examples.vectors, self.explain or self.measure.WINDOW > 0
        if dropped or detailed:  # The measures read a plain dict quicker than a `Line`.
            vectors = [{t: count for t, count in vector.items() if t not in dropped} for vector in vectors]
        if not any(vectors):
            return None
        return Search(
            examples=vectors,
            k=max(self.offset + self.k, self.measure.WINDOW),
            where=self.where,
            filter=self.filter,
            exclude=frozenset(() if self.include else examples.ids),
            min_similarity=self.min_similarity,
            fast=self.fast,
            detailed=detailed,
            order=self.measure.ORDER,
            documents=self.fields != [],
        )

    def results(self, engine: Engine, searches: Sequence[Search]) -> list[Result]:
        rankings = engine.search(searches)
        return [self._result(engine, *each) for each in zip(searches, rankings, strict=True)]

    def _result(self, engine: Engine, search: Search, ranking: TopDocs) -> Result:
        wanted, statistics = search.k, ranking.statistics
        kept = self._similar(search, ranking)
        # A match that only looked like a copy may have taken the place of a true one.
        while len(kept) < wanted and _may_have_more(search, ranking):
            search = replace(search, k=search.k * _DEEPER)
            (ranking,) = engine.search([search])
            kept = self._similar(search, ranking)[:wanted]
        exact = ranking.exact
        if self.measure.WINDOW and statistics:
            rescore = partial(self.measure.rescore, statistics, search.examples)
            kept = [(match._replace(score=rescore(match)), value) for match, value in kept]
            kept.sort(key=lambda entry: (-entry[0].score, entry[0].id))
            exact &= len(kept) < wanted  # It is proved only when the window held every hit.
        hits = [
            Hit(id, score, value, document if self.fields is None else only(document, self.fields))
            for (id, score, _, document, _), value in kept[self.offset : self.offset + self.k]
        ]
        unknown = None
        if self.explain and statistics:
            pairs = zip(hits, kept[self.offset :], strict=False)
            hits = [self._explained(hit, statistics, search, match.vector or {}) for hit, (match, _) in pairs]
            unknown = _terms_outside(search, statistics.histograms)
        reason = None if hits else self._reason(len(kept))
        return Result(tuple(hits), exact, reason, tuple(ranking.warnings), unknown)

    def _similar(self, search: Search, ranking: TopDocs) -> list[tuple[Match, float]]:
        return [
            (match, value)
            for match in ranking.matches
            if (value := similarity(match.closeness, search.examples, match.vector)) >= self.min_similarity
        ]

    def _explained(self, hit: Hit, statistics: Statistics, search: Search, vector: TermVector) -> Hit:
        parts = self.measure.explain(statistics, search.examples, vector)
        if total := fsum(part.share for part in parts):
            parts = [replace(part, share=part.share * hit.score / total) for part in parts]
        parts.sort(key=lambda part: (-part.share, part.term, part.example))
        return replace(hit, explanation=tuple(parts), unmatched=_terms_outside(search, vector))

    def _reason(self, found: int) -> str:
        if found:
            return f"There are {found} hits, and the offset is {self.offset}."
        which = "No other document" + (" that passes the filters" if self.where or self.filter else "")
        if self.min_similarity:
            return f"{which} has a similarity of {self.min_similarity:g} or more."
        return f"{which} shares a term with the example."


@lru_cache(16)
def plain_query(k: int, measure: str) -> Query:
    """One with no options. Checking them would add a twentieth to a search of a small folder."""
    return Query(k, measure=measure)


def _may_have_more(search: Search, ranking: TopDocs) -> bool:
    return len(ranking.matches) == search.k and ranking.matches[-1].closeness >= search.min_similarity


def _terms_outside(search: Search, known: Mapping[str, object]) -> tuple[str, ...]:
    return tuple(sorted({term for example in search.examples for term in example if term not in known}))


def at_least(least: int, name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return int(value)


def listed(values: Any) -> list[Any]:
    """Return a list for nothing, for one value, or for many."""
    if values is None:
        return []
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    return list(values)


def listed_ids(values: Ids) -> list[str]:
    return [as_id(value) for value in listed(values.keys() if isinstance(values, Mapping) else values)]
