"""Sp (Aryal, Ting, Washio and Haffari, 2019).

between(t, a, b) = number of documents z with min(a, b) <= z[t] <= max(a, b)
weight(t, a, b)  = ln(N / between(t, a, b))
Sp(x, y)         = sum of weight(t, x[t], y[t]) over t in both, divided by |T(x) union T(y)|
"""

from collections.abc import Sequence
from math import fsum, log

from spsearch.model.documents import TermVector
from spsearch.model.results import Part
from spsearch.model.statistics import Histogram, Statistics

ROUNDING = 2.0**-36
"""A relative margin that covers `settle` and any order of summation. Bounds are widened by it."""


def weight(n: int, histogram: Histogram, a: int, b: int) -> float:
    # At least 1, for counts that no document has. At most N, for a histogram newer than N.
    between = histogram.between(a, b) or 1
    return log(n / between) if between < n else 0.0


def sp(statistics: Statistics, x: TermVector, y: TermVector) -> float:
    n, histograms = statistics.documents, statistics.histograms
    shared = x.keys() & y.keys()
    total = fsum([weight(n, histograms[t], x[t], y[t]) for t in shared if t in histograms])
    return total / (len(x) + len(y) - len(shared)) if shared else 0.0


def score(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> float:
    """Several examples score by the mean of their Sp."""
    return settle(fsum([sp(statistics, x, y) for x in examples]) / len(examples))


def own_score(statistics: Statistics, examples: Sequence[TermVector]) -> float:
    """The mean of `Sp(x, x)`, which no document's score exceeds."""
    return settle(fsum([sp(statistics, x, x) for x in examples]) / len(examples))


def similarity(hit_score: float, own: float) -> float:
    return 1.0 if hit_score >= own * (1 - ROUNDING) else hit_score / own


def settle(value: float) -> float:
    """Round to 41 bits (Veltkamp's split), about 12 digits.

    Scores that are equal on paper, such as ln 2 + ln 3 and ln 6, can differ in their last bits, and
    differently on each engine. Rounded, they tie, and ties go by id.
    """
    scaled = value * 4097.0
    return scaled - (scaled - value)


def explain(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> list[Part]:
    """Split `score` into one part for each example and shared term, largest first."""
    parts = []
    for position, x in enumerate(examples):
        shared = x.keys() & y.keys()
        divisor = (len(x) + len(y) - len(shared)) * len(examples)
        for t in shared & statistics.histograms.keys():
            histogram = statistics.histograms[t]
            w = weight(statistics.documents, histogram, x[t], y[t])
            parts.append(Part(t, position, x[t], y[t], histogram.between(x[t], y[t]) or 1, w, w / divisor))
    return sorted(parts, key=lambda part: (-part.share, part.term, part.example))
