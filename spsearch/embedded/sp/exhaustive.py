"""Scores every document in a kernel. This serves several examples, or one that is too long to prune."""

import inspect

import numpy as np

from spsearch.embedded.kernels.compiling import helper, inlined, kernel
from spsearch.embedded.scoring import Examples
from spsearch.embedded.segments.postings import Array, Postings
from spsearch.embedded.sp import weights
from spsearch.embedded.sp.weights import own_score, sp_of, weigh
from spsearch.measure.rounding import settle

# weights.py must not import numba, so its functions are made callable from kernels here.
for _, _function in inspect.getmembers(weights, inspect.isfunction):
    if _function.__module__ == weights.__name__:
        (helper if _function in (weigh, weights.new_weight_cache) else inlined)(_function)


@kernel
def score_all(
    postings: Postings, other: Postings, weight_cache: Array, examples: Examples, first: int, end: int
) -> Array:
    """Return each document's mean Sp with the examples from `first` up to `end`, or -1 if it is no hit."""
    start, cell_start, documents = postings.document_start, postings.cell_start, postings.cell_documents
    size = len(start) - 1
    accumulators, sums, errors = np.zeros(size, np.complex128), np.zeros(size), np.zeros(size)
    hit = np.zeros(size, np.bool_)
    for row in range(first, end):
        cells, increments = weigh(postings, other, weight_cache, examples, row)
        for i in range(1, len(cells)):
            increment = increments[i]
            for d in documents[cell_start[cells[i]] : cell_start[cells[i] + 1]]:
                accumulators[d] += increment
        length = examples.start[row + 1] - examples.start[row]
        for d in range(size):
            sp = sp_of(accumulators[d], length + start[d + 1] - start[d])
            # The sum is compensated, so that the order of the examples cannot change a score.
            errors[d] += min(sums[d], sp) - ((sums[d] + sp) - max(sums[d], sp))
            sums[d] += sp
            hit[d] |= accumulators[d].real > 0
            accumulators[d] = 0
    for d in range(size):
        sums[d] = settle((sums[d] + errors[d]) / (end - first)) if hit[d] else -1.0
    return sums


@kernel
def own_scores(postings: Postings, other: Postings, weight_cache: Array, examples: Examples) -> Array:
    return np.array(
        [own_score(postings, other, weight_cache, examples, row) for row in range(len(examples.start) - 1)]
    )
