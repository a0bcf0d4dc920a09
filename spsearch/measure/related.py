"""The `related` measure: a cosine on rare terms, which holds back documents that are near everything.

u(x)[t]       = ln(1 + x[t]) * ln(N / df[t]) ^ 0.6, then scaled to length 1
crowding(y)   = the mean of y's 5 largest cosines with the landmarks, itself left out
related(q, y) = u(q) . u(y) / sqrt(crowding(y) + 0.001)

`landmarks.py` chooses the landmarks and measures crowding. The formula's pieces take numbers or arrays.
"""

from collections.abc import Sequence
from math import hypot
from typing import Any

import numpy as np

from spsearch.model.documents import TermVector
from spsearch.model.results import Part
from spsearch.model.statistics import Statistics


def idf(n: int, df: Any) -> Any:
    """A term that no document has counts as one that a single document has."""
    return np.log(np.maximum(n / np.maximum(df, 1), 1)) ** 0.6


def weight(count: Any, term_idf: Any) -> Any:
    return np.log1p(count) * term_idf


def damping(crowding: Any) -> Any:
    """What a document's cosines are multiplied by."""
    return 1 / np.sqrt(crowding + 0.001)


def explain(statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> list[Part]:
    parts = []
    for position, x in enumerate(examples):
        df = {t: found.documents if (found := statistics.histograms.get(t)) else 0 for t in x}
        idfs = {t: float(idf(statistics.documents, df[t])) for t in x}
        length = hypot(*(weight(x[t], idfs[t]) for t in x)) or 1.0
        for t in x.keys() & y.keys():
            share = float(weight(x[t], idfs[t]) / length * weight(y[t], idfs[t]))
            parts.append(Part(t, position, x[t], y[t], df[t], idfs[t], share))
    return parts
