"""The hybrid measure: Sp times the square root of BM25, both from the index's own histograms.

Sp and BM25 each win on some topic corpora. On wap, fbis, webkb and ng20 this form stays within 1 point of
MAP@25 of the better one, where the plain product and rank fusion fall 2 points short. A depth beyond
100 gains under 0.1.
"""

from math import fsum, log
from typing import Any

from spsearch.measure import sp
from spsearch.measure.rounding import round_score
from spsearch.model.documents import TermVector
from spsearch.model.engine import Engine
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.statistics import Statistics

DEPTH = 100
"""The hybrid reorders this many of Sp's best hits."""

K1, B = 1.2, 0.75  # Lucene's defaults.


def idf(n: int, df: int) -> float:
    return log(1 + (n - df + 0.5) / (df + 0.5))


def saturation(count: Any, relative_length: Any) -> Any:
    """Takes numbers, or arrays of them. The length is relative to the collection's mean."""
    return count / (count + K1 * (1 - B + B * relative_length))


def bm25(statistics: Statistics, x: TermVector, y: TermVector) -> float:
    n, histograms = statistics.documents, statistics.histograms
    length = sum(y.values()) * n / max(statistics.occurrences, 1)
    shared = x.keys() & y.keys() & histograms.keys()
    return fsum([x[t] * idf(n, min(histograms[t].documents, n)) * saturation(y[t], length) for t in shared])


def combine(sp_score: Any, bm25_score: Any) -> Any:
    """Takes numbers or arrays. Where Sp alone is best, the root loses half as much as a plain product."""
    return sp_score * bm25_score**0.5


def rerank(engine: Engine, search: Search, top: TopDocs) -> list[Match]:
    """Several examples score by the mean."""
    statistics = top.statistics
    assert statistics is not None  # A reranker's search is a detailed one.

    def score(y: TermVector) -> float:
        scores = [combine(sp.sp(statistics, x, y), bm25(statistics, x, y)) for x in search.examples]
        return round_score(fsum(scores) / len(scores))

    return [match._replace(score=score(match.vector or {})) for match in top.matches]
