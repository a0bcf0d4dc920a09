"""The rankings that an index offers."""

import time

from spsearch.browse.builtin import builtin_of
from spsearch.browse.columns import Column, Found, Ranking, Scope
from spsearch.index.index import Index
from spsearch.model.results import Hit
from spsearch.ranking.measures import MEASURES
from spsearch.relevance.questions import Example

LEARNED = "learned"


def rankings_of(index: Index) -> dict[str, Ranking]:
    """The rankings that the index has now, by the names that `compare` gives them."""
    settings = index.settings
    measures = dict.fromkeys(["sp", "related", settings.measure, *([LEARNED] if settings.learned else [])])
    rankings: dict[str, Ranking] = {measure: _Measure(index, measure) for measure in measures}
    if builtin := builtin_of(index):
        rankings["mlt-default"] = builtin
    return rankings


class _Measure:
    def __init__(self, index: Index, measure: str) -> None:
        self._index, self._measure = index, measure
        self.label = "Sp" if measure == "sp" else measure
        self.about = f"Finds {MEASURES[measure].question}"

    def column(self, example: Example, scope: Scope) -> Column:
        started = time.perf_counter()
        result = self._index.like(
            **example.arguments,
            k=scope.k,
            where=scope.where,
            filter=scope.filter,
            measure=self._measure,
            explain=True,
        )
        seconds = time.perf_counter() - started
        notes = [*filter(None, [result.reason]), *result.warnings]
        learned = self._index.settings.learned
        if self._measure == LEARNED and learned and example.id in learned.examples:
            notes.append("It learned from this example, so it may do better here than on others.")
        return Column([*map(_found, result)], notes, seconds)


def _found(hit: Hit) -> Found:
    signals = [part for part in hit.explanation or () if part.signal]
    return Found(hit.id, hit.document, hit.score, hit.similarity, hit.matched or (), signals)
