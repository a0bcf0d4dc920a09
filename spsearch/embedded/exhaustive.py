"""Scoring every document with NumPy alone, and picking the best of any such scores."""

import numpy as np

from spsearch.embedded.postings import Array, Postings
from spsearch.embedded.weights import Examples, sp_of, weigh
from spsearch.measure.rounding import settle


def score_one(postings: Postings, other: Postings, n: int, examples: Examples) -> Array:
    """As `kernels.score_all` for a single example. It is slower, but has nothing to load or compile."""
    lengths, start = np.diff(postings.document_start), postings.cell_start
    totals = np.zeros(len(lengths), np.complex128)
    cells, tallies = weigh(postings, other, n, examples, 0)
    for cell, tally in zip(cells[1:].tolist(), tallies[1:], strict=True):
        totals[postings.cell_documents[start[cell] : start[cell + 1]]] += tally
    return np.where(totals.real > 0, settle(sp_of(totals, lengths + len(examples.terms))), -1.0)


def best(scores: Array, ranks: Array, k: int) -> Array:
    """Return the `k` documents with the highest scores, ties going by rank. A negative score is no hit."""
    floor = np.partition(scores, -k)[-k] if k < len(scores) else 0
    found = np.flatnonzero(scores >= max(floor, 0))
    return found[np.lexsort((ranks[found], -scores[found]))[:k]]
