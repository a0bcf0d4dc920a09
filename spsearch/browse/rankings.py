"""The rankings that an index offers."""

import time
from collections.abc import Sequence

from spsearch.browse.builtin import builtin_of
from spsearch.browse.columns import Column, ColumnHit, Ranking, Scope
from spsearch.index.index import Index
from spsearch.model.results import Hit, Part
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


def learned_from(index: Index, example: Example) -> bool:
    """Whether the example shaped the index's weights, or gave it links that vote."""
    learned = index.settings.learned
    return learned is not None and (example.id in learned.examples or example.id in learned.links)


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
        if self._measure == LEARNED and learned_from(self._index, example):
            notes.append("It learned from this example, so it may do better here than on others.")
        hits = [
            ColumnHit(
                hit.id, hit.document, hit.score, hit.similarity, hit.matched or (), _telling(hit, result)
            )
            for hit in result
        ]
        return Column(hits, notes, seconds)


def _telling(hit: Hit, hits: Sequence[Hit]) -> list[Part]:
    """The hit's strongest signal, and the two that most set it apart from the other hits.

    The three strongest would say little, since they are much the same for every hit.
    """
    parts = [part for part in hit.explanation or () if part.signal and part.share and part.term != "base"]

    def lead(part: Part) -> float:
        shares = (each.share for other in hits for each in other.explanation or () if each.term == part.term)
        return part.share - sum(shares) / len(hits)

    chosen = parts[:1] + sorted(parts[1:], key=lead, reverse=True)[:2]
    return sorted(chosen, key=lambda part: -part.share)
