"""The options of a query: checked once, turned into an engine's search, and applied to its ranking."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, TypedDict

from spsearch.errors import UsageError
from spsearch.measure import hybrid, sp
from spsearch.model.documents import TermVector, as_id, only
from spsearch.model.results import Hit, Result
from spsearch.model.search import Match, Ranking, Search
from spsearch.model.where import conditions

Text = str | Mapping[str, int]
"""An example's text, or its ready-made term counts."""
Texts = Text | Iterable[Text] | None
Ids = str | int | Iterable[str | int] | None


class Options(TypedDict, total=False):
    """The keywords that `like` and `like_each` share. `Query` has their meanings and defaults."""

    where: Mapping[str, Any] | None
    filter: Mapping[str, Any] | None
    fast: bool
    measure: Literal["sp", "hybrid"]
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
        if measure not in ("sp", "hybrid"):
            raise UsageError(f"There is no measure {measure!r}. Choose sp or hybrid.")
        if not (hasattr(min_similarity, "__float__") and 0 <= min_similarity <= 1):
            raise UsageError(f"min_similarity is {min_similarity!r}. Give a number from 0 to 1.")
        if filter is not None and not (isinstance(filter, Mapping) and len(filter) == 1):
            raise UsageError(f"filter is {filter!r:.60}. Give one query clause, such as {{'term': {{…}}}}.")
        self.k, self.offset = at_least(1, "k", k), at_least(0, "offset", offset)
        self.where, self.filter = conditions(where), filter
        self.fast, self.hybrid, self.include, self.explain = fast, measure == "hybrid", include, explain
        self.min_similarity = float(min_similarity)
        self.fields = None if fields is None else listed(fields)
        self.unlike_ids = listed_ids(unlike_id)
        self.unlike_texts = listed(unlike) + listed(stop_words)

    def search(self, examples: Examples, dropped: frozenset[str]) -> Search | None:
        """Return None if no example has a term that is not among the `dropped`."""
        vectors = examples.vectors
        if dropped:
            vectors = [{t: count for t, count in vector.items() if t not in dropped} for vector in vectors]
        if not any(vectors):
            return None
        return Search(
            examples=vectors,
            k=max(self.offset + self.k, hybrid.WINDOW if self.hybrid else 0),
            where=self.where,
            filter=self.filter,
            exclude=frozenset(() if self.include else examples.ids),
            min_similarity=self.min_similarity,
            fast=self.fast,
            detailed=self.explain or self.hybrid,
        )

    def result(self, search: Search, ranking: Ranking) -> Result:
        scored = [
            (self._score(search, ranking, match), similarity, match)
            for match in ranking.matches
            if (similarity := sp.similarity(match.score, ranking.own_score)) >= self.min_similarity
        ]
        if self.hybrid:
            scored.sort(key=lambda entry: (-entry[0], entry[2].id))
        hits = tuple(
            self._hit(search, ranking, *entry) for entry in scored[self.offset : self.offset + self.k]
        )
        # The hybrid is proved only when its window was not full, and so held every hit.
        exact = ranking.exact and not (self.hybrid and len(scored) == search.k)
        return Result(hits, exact, None if hits else self._reason(len(scored)), tuple(ranking.warnings))

    def _score(self, search: Search, ranking: Ranking, match: Match) -> float:
        if self.hybrid and ranking.statistics and match.vector:
            return hybrid.score(ranking.statistics, search.examples, match.vector)
        return match.score

    def _hit(self, search: Search, ranking: Ranking, score: float, similarity: float, match: Match) -> Hit:
        document = match.document if self.fields is None else only(match.document, self.fields)
        if not (self.explain and ranking.statistics and match.vector):
            return Hit(match.id, score, similarity, document)
        parts = sp.explain(ranking.statistics, search.examples, match.vector)
        if self.hybrid and match.score:
            parts = [replace(part, share=part.share * score / match.score) for part in parts]
        return Hit(match.id, score, similarity, document, tuple(parts))

    def _reason(self, found: int) -> str:
        if found:
            return f"There are {found} hits, and the offset is {self.offset}."
        which = "No other document" + (" that passes the filters" if self.where or self.filter else "")
        if self.min_similarity:
            return f"{which} has a similarity of {self.min_similarity:g} or more."
        return f"{which} shares a term with the example."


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
