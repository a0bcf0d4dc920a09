"""The hybrid measure: Sp times BM25, both from the index's own histograms."""

from collections.abc import Sequence
from math import fsum, log

from spsearch.measure.sp import settle, sp
from spsearch.model.documents import TermVector
from spsearch.model.statistics import Statistics

WINDOW = 100
"""The hybrid reorders at least this many of Sp's best hits."""

K1, B = 1.2, 0.75  # Lucene's defaults.


def bm25(statistics: Statistics, x: TermVector, y: TermVector) -> float:
    n = statistics.documents
    norm = K1 * (1 - B + B * sum(y.values()) * n / max(statistics.occurrences, 1))
    total = 0.0
    for t in sorted(x.keys() & y.keys() & statistics.histograms.keys()):
        df = min(statistics.histograms[t].documents, n)
        total += x[t] * log(1 + (n - df + 0.5) / (df + 0.5)) * y[t] / (y[t] + norm)
    return total


def score(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> float:
    return settle(fsum(sp(statistics, x, y) * bm25(statistics, x, y) for x in examples) / len(examples))
