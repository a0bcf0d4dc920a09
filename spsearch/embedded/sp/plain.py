"""Scoring every document with NumPy alone."""

import numpy as np

from spsearch.embedded.postings import Array, Postings
from spsearch.embedded.scoring import Examples
from spsearch.embedded.sp.weights import sp_of, weigh
from spsearch.measure.rounding import settle


def score_one(postings: Postings, other: Postings, known: Array, examples: Examples) -> Array:
    """As `exhaustive.score_all` for a single example. It is slower, but has nothing to load or compile."""
    lengths, start = np.diff(postings.document_start), postings.cell_start
    totals = np.zeros(len(lengths), np.complex128)
    cells, tallies = weigh(postings, other, known, examples, 0)
    for cell, tally in zip(cells[1:].tolist(), tallies[1:], strict=True):
        totals[postings.cell_documents[start[cell] : start[cell + 1]]] += tally
    return np.where(totals.real > 0, settle(sp_of(totals, lengths + len(examples.terms))), -1.0)
