"""Scoring every document with NumPy alone."""

from typing import Any, cast

import numpy as np

from spsearch.embedded.scoring import Examples
from spsearch.embedded.segments.postings import Array, Postings
from spsearch.embedded.sp.weights import own_score, sp_of, weigh
from spsearch.measure.rounding import settle


def score_one(postings: Postings, other: Postings, known: Array, examples: Examples) -> tuple[Array, float]:
    """As `exhaustive.score_all` for a single example, with its own score. It has nothing to compile."""
    # Python reads a single number from a memoryview several times faster than from an array.
    views = _viewed(postings), _viewed(other), cast(Array, known.data), _viewed(examples)
    cells, tallies = weigh(*views, 0)
    lengths, start = np.diff(postings.document_start), views[0].cell_start
    totals = np.zeros(len(lengths), np.complex128)
    for cell, tally in zip(cells[1:].tolist(), tallies[1:], strict=True):
        totals[postings.cell_documents[start[cell] : start[cell + 1]]] += tally
    scores = np.where(totals.real > 0, settle(sp_of(totals, lengths + len(examples.terms))), -1.0)
    return scores, own_score(*views, 0)


def _viewed(arrays: Postings | Examples) -> Any:
    return type(arrays)(*map(memoryview, arrays))  # type: ignore[arg-type]
