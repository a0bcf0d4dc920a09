"""How good rankings are. `gains` has a row for each query: the relevance of its hits, padded with 0."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DEPTH = 25
"""Hits that are judged for each query, as in the paper."""
PAGE = 10
"""The depth of P@10, nDCG@10 and the overlap."""
VOTERS = 5
MAP_NOTE = "MAP@25 is the mean of P@1 to P@25, in percent, as in the Sp paper. It is not TREC's MAP."


def padded(rows: Sequence[Sequence[float]]) -> Floats:
    gains = np.zeros((len(rows), DEPTH))
    for gain, row in zip(gains, rows, strict=True):
        gain[: len(row)] = row[:DEPTH]
    return gains


def precisions(gains: Floats) -> Floats:
    """P@1 to P@25 of each query, in percent. A missing hit counts as a wrong one."""
    return 100.0 * np.cumsum(gains > 0, axis=1, dtype=np.float64) / np.arange(1, DEPTH + 1)


def mean_precision(gains: Floats) -> Floats:
    """Each query's part of MAP@25."""
    return np.asarray(precisions(gains).mean(axis=1))


def ndcg(gains: Floats, ideal: Floats) -> Floats:
    """nDCG@10 of each query, in percent, with linear gains as in trec_eval."""
    discounts = 1 / np.log2(np.arange(2, PAGE + 2))
    found, most = gains[:, :PAGE] @ discounts, ideal[:, :PAGE] @ discounts
    return np.asarray(100 * found / np.where(most > 0, most, 1))


def vote_accuracy(labels: NDArray[np.intp], right: NDArray[np.intp]) -> Floats:
    """Whether the labels of each query's five nearest elect the right one, in percent. Below 0 is no hit.

    A tied vote earns what drawing lots would on average. Letting the nearest hit decide scores about
    half a point above the paper.
    """
    voters = labels[:, :VOTERS]
    votes = (voters[:, :, None] == voters[:, None, :]).sum(axis=2) * (voters >= 0)
    winning = (votes == votes.max(axis=1, keepdims=True)) & (voters >= 0)
    return np.asarray(100 * (winning & (voters == right[:, None])).sum(axis=1) / winning.sum(axis=1).clip(1))


def standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else 0.0


def overlap(reference: Sequence[Sequence[str]], other: Sequence[Sequence[str]]) -> Floats:
    """The percentage of each reference ranking's top 10 that is in the other's."""
    pages = ((set(a[:PAGE]), set(b[:PAGE])) for a, b in zip(reference, other, strict=True))
    return np.array([100 * len(a & b) / len(a) if a else 100.0 * (not b) for a, b in pages])
