"""Scores every document with NumPy alone. `search.UNCOMPILED` says why this twin of a kernel exists."""

from typing import Any, cast

import numpy as np

from spsearch.embedded.scoring import Examples
from spsearch.embedded.segments.postings import Array, Postings
from spsearch.embedded.sp.weights import own_score, sp_of, weigh
from spsearch.measure.rounding import settle


def score_one(
    postings: Postings, other: Postings, weight_cache: Array, examples: Examples
) -> tuple[Array, float]:
    """Return what `exhaustive.score_all` does for a single example, and the example's score with itself."""
    # Python reads a single number from a memoryview several times faster than from an array.
    views = _viewed(postings), _viewed(other), cast(Array, weight_cache.data), _viewed(examples)
    cells, increments = weigh(*views, 0)
    lengths, start = np.diff(postings.document_start), views[0].cell_start
    accumulators = np.zeros(len(lengths), np.complex128)
    for cell, increment in zip(cells[1:].tolist(), increments[1:], strict=True):
        accumulators[postings.cell_documents[start[cell] : start[cell + 1]]] += increment
    scores = np.where(accumulators.real > 0, settle(sp_of(accumulators, lengths + len(examples.terms))), -1.0)
    return scores, own_score(*views, 0)


def _viewed(arrays: Postings | Examples) -> Any:
    return type(arrays)(*map(memoryview, arrays))  # type: ignore[arg-type]
