"""Sp (Aryal, Ting, Washio and Haffari, 2019).

between(t, a, b) = number of documents z with min(a, b) <= z[t] <= max(a, b)
weight(t, a, b)  = ln(N / between(t, a, b))
Sp(x, y)         = sum of weight(t, x[t], y[t]) over t in both, divided by |T(x) union T(y)|
"""

from collections.abc import Sequence
from math import fsum, log

from spsearch.measure.rounding import round_score
from spsearch.model.documents import TermVector
from spsearch.model.results import Part
from spsearch.model.statistics import Histogram, Statistics


def weight(n: int, histogram: Histogram, a: int, b: int) -> float:
    # `between` is held from 1 to N: no document may have these counts, or a write may have come after N.
    between = histogram.between(a, b) or 1
    return log(n / between) if between < n else 0.0


def sp(statistics: Statistics, x: TermVector, y: TermVector) -> float:
    n, histograms = statistics.documents, statistics.histograms
    shared = x.keys() & y.keys()
    total = fsum([weight(n, histograms[t], x[t], y[t]) for t in shared if t in histograms])
    return total / (len(x) + len(y) - len(shared)) if shared else 0.0


def score(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> float:
    """Several examples score by the mean of their Sp."""
    return round_score(fsum([sp(statistics, x, y) for x in examples]) / len(examples))


def own_score(statistics: Statistics, examples: Sequence[TermVector]) -> float:
    """The mean of `Sp(x, x)`, which no document's score exceeds. A term in no document counts as rare."""
    rarest = log(max(statistics.documents, 1))
    unknown = [rarest * len(x.keys() - statistics.histograms.keys()) / len(x) for x in examples if x]
    return round_score(fsum([sp(statistics, x, x) for x in examples] + unknown) / len(examples))


def explain(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> list[Part]:
    parts = []
    for position, x in enumerate(examples):
        shared = x.keys() & y.keys()
        divisor = (len(x) + len(y) - len(shared)) * len(examples)
        for t in shared & statistics.histograms.keys():
            histogram = statistics.histograms[t]
            w = weight(statistics.documents, histogram, x[t], y[t])
            parts.append(Part(t, position, x[t], y[t], histogram.between(x[t], y[t]) or 1, w, w / divisor))
    return parts
