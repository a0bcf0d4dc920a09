"""The rankings that an index offers."""

import time

from spsearch.browse.builtin import builtin_of
from spsearch.browse.columns import Column, Found, Ranking, Scope
from spsearch.evaluation.comparison.systems import Example
from spsearch.index.index import Index

_MEASURES = {
    "sp": ("Sp", "The same kind of document"),
    "related": ("related", "The same subject"),
    "hybrid": ("hybrid", "Sp, reranked with BM25"),
}


def rankings_of(index: Index) -> dict[str, Ranking]:
    """By the names that `compare` gives them."""
    measures = dict.fromkeys(["sp", "related", index.settings.measure])
    rankings: dict[str, Ranking] = {measure: _Measure(index, measure) for measure in measures}
    if builtin := builtin_of(index):
        rankings["mlt-default"] = builtin
    return rankings


class _Measure:
    def __init__(self, index: Index, measure: str) -> None:
        self._index, self._measure = index, measure
        self.label, self.about = _MEASURES[measure]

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
        hits = [
            Found(hit.id, hit.document, hit.score, hit.similarity, [p.term for p in hit.explanation or ()])
            for hit in result
        ]
        return Column(hits, [*filter(None, [result.reason]), *result.warnings], seconds)
