"""What `compare` sets against each other. Each is given an example, and fetches its 25 best documents."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Unpack

from spsearch.evaluation.report.findings import SHOWN_HITS
from spsearch.index.index import Index
from spsearch.index.query import Options, Query
from spsearch.model.documents import Document
from spsearch.model.results import Result
from spsearch.ranking.measures import Measure
from spsearch.relevance.metrics import DEPTH
from spsearch.relevance.questions import Example


@dataclass(frozen=True, slots=True)
class Explained:
    id: str
    document: Document
    terms: Sequence[str]
    """By what they add to the score, largest first."""


class System(Protocol):
    def hits(self, example: Example) -> list[str]: ...

    def explained(self, example: Example) -> list[Explained]:
        """The first few hits."""


class Like:
    """`Index.like`, just as a user calls it."""

    def __init__(self, index: Index, **options: Unpack[Options]) -> None:
        self._index, self._options = index, options

    def hits(self, example: Example) -> list[str]:
        return [hit.id for hit in self._index.like(**example.arguments, k=DEPTH, **self._options)]

    def explained(self, example: Example) -> list[Explained]:
        options: Options = {**self._options, "explain": True}
        # As deep as `hits`, since what the fast mode finds depends on k.
        hits = self._index.like(**example.arguments, k=DEPTH, **options)
        return _explained(hits)


class HeldOutLearned:
    """`learned`, which ranks each example by weights that were fitted without it."""

    def __init__(self, index: Index, measures: Mapping[str, Measure]) -> None:
        self._index, self._measures = index, measures

    def hits(self, example: Example) -> list[str]:
        return [hit.id for hit in self._result(example, explain=False)]

    def explained(self, example: Example) -> list[Explained]:
        return _explained(self._result(example, explain=True))

    def _result(self, example: Example, *, explain: bool) -> Result:
        query = Query(DEPTH, self._measures[example.id], explain=explain)
        search = self._index.plan(**example.arguments, k=DEPTH, measure="related", explain=explain)
        return query.results(self._index.engine, [search])[0] if search else Result(())


def _explained(hits: Result) -> list[Explained]:
    return [Explained(hit.id, hit.document, hit.matched or ()) for hit in hits[:SHOWN_HITS]]
