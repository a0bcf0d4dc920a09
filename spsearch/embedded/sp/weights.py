"""Sp's weights on postings, in plain Python that numba can compile, so the kernels and NumPy share them.

One segment's `postings` are being searched. The `other` segment's only add to the histograms.

Sp needs two sums for each document: the number of shared terms, and their weights. Both are packed into one
complex accumulator, so each posting costs one addition. A term of weight w adds this increment:

    real part       2**26 + w rounded down to sixteenths
    imaginary part  the rest of w

The real parts add up without rounding. Their multiples of 2**26 count the shared terms, and what is left is
most of the weight. The imaginary parts are so small that their rounding errors vanish in `round_score`. So a
score does not depend on the order of the terms.
"""

from math import floor, log
from typing import Any

import numpy as np

from spsearch.embedded.scoring import ExampleTerms
from spsearch.embedded.segments.postings import Postings
from spsearch.model.arrays import Array

_SHARED = 2.0**26  # Above any sum of weights: three million terms at ln(2**31) each.
_LEADING = 16.0  # Sixteenths, which leaves 23 of a float's 53 bits to count the overlap.


def weigh(
    postings: Postings, other: Postings, weight_cache: Array, examples: ExampleTerms, row: int
) -> tuple[Array, Array]:
    """Return the cells of one example's terms, term after term, and each cell's increment.

    Both arrays start at index 1. Index 0 stands for every other cell, and has the increment 0.
    """
    term_start, cell_count, live_start = postings.term_start, postings.cell_count, postings.live_start
    size = 1
    for t in examples.terms[examples.start[row] : examples.start[row + 1]]:
        size += number_of_cells(term_start, t)
    cells, increments = np.empty(size, np.uint32), np.empty(size, np.complex128)
    cells[0], increments[0], size = 0, 0, 1
    for i in range(examples.start[row], examples.start[row + 1]):
        t, other_t, count = examples.terms[i], examples.other_terms[i], examples.counts[i]
        if t < 0:
            continue
        first, end = cells_between(term_start, cell_count, t, count, count)
        for cell in range(term_start[t], term_start[t + 1]):
            documents = live_start[max(end, cell + 1)] - live_start[min(first, cell)]
            if other_t >= 0:
                documents += between(other, other_t, count, cell_count[cell])
            cells[size], increments[size] = cell, increment_of(weight_cache, documents)
            size += 1
    return cells, increments


def own_score(
    postings: Postings, other: Postings, weight_cache: Array, examples: ExampleTerms, row: int
) -> float:
    """Return Sp of an example with itself. A term that no document has counts as rare."""
    accumulator = 0j
    for i in range(examples.start[row], examples.start[row + 1]):
        t, other_t, count = examples.terms[i], examples.other_terms[i], examples.counts[i]
        accumulator += increment_of(
            weight_cache, between(postings, t, count, count) + between(other, other_t, count, count)
        )
    return float(weight_of(accumulator) / max(examples.start[row + 1] - examples.start[row], 1))


def between(postings: Postings, t: int, a: int, b: int) -> int:
    """Count the live documents whose count of term `t` lies between `a` and `b`."""
    if t < 0:
        return 0
    first, end = cells_between(postings.term_start, postings.cell_count, t, min(a, b), max(a, b))
    return int(postings.live_start[end] - postings.live_start[first])


def cells_between(term_start: Array, cell_count: Array, t: int, low: int, high: int) -> tuple[int, int]:
    start, end = term_start[t], term_start[t + 1]
    return first_above(cell_count, start, end, low - 1), first_above(cell_count, start, end, high)


def first_above(values: Array, start: int, end: int, limit: int) -> int:
    """`bisect.bisect_right`, which numba lacks. Most terms have every count from 1 up, so try that first."""
    if limit == 0 or (start + limit <= end and values[start + limit - 1] == limit):
        return start + limit
    while start < end:
        middle = (start + end) >> 1
        start, end = (start, middle) if values[middle] > limit else (middle + 1, end)
    return start


def number_of_cells(term_start: Array, t: int) -> int:
    return int(term_start[t + 1] - term_start[t]) if t >= 0 else 0


def new_weight_cache(n: int) -> Array:
    """Return an empty cache of the weights among `n` documents, indexed by the result of `between`."""
    return np.zeros(max(n, 1) + 1)


def increment_of(weight_cache: Array, documents: int) -> complex:
    """Threads may share the cache, since they would all store the same number."""
    documents = max(documents, 1)
    weight = weight_cache[documents]
    if weight == 0:
        weight = weight_cache[documents] = log((len(weight_cache) - 1) / documents)
    leading = floor(weight * _LEADING) / _LEADING
    return complex(_SHARED + leading, weight - leading)


# These three unpack an accumulator, or an array of them.


def overlap_of(accumulator: Any) -> Any:
    return np.floor(accumulator.real / _SHARED)


def weight_of(accumulator: Any) -> Any:
    return (accumulator.real - overlap_of(accumulator) * _SHARED) + accumulator.imag


def sp_of(accumulator: Any, terms: Any) -> Any:
    """`terms` is the number in the example plus the number in the document."""
    return weight_of(accumulator) / np.maximum(terms - overlap_of(accumulator), 1.0)
