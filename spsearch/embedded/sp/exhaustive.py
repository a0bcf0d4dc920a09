"""Scores every document in a kernel. This serves several examples, or one that is too long to prune."""

import inspect

import numpy as np

from spsearch.embedded.kernels.compiling import helper, inlined, kernel
from spsearch.embedded.scoring import ExampleTerms
from spsearch.embedded.segments.postings import Postings
from spsearch.embedded.sp import weights
from spsearch.embedded.sp.weights import own_score, sp_of, weigh
from spsearch.measure.rounding import round_score
from spsearch.model.arrays import Array

# weights.py must not import numba, so its functions are made callable from kernels here.
for _, _function in inspect.getmembers(weights, inspect.isfunction):
    if _function.__module__ == weights.__name__:
        (helper if _function in (weigh, weights.new_weight_cache) else inlined)(_function)


@kernel
def score_all(
    postings: Postings, other: Postings, weight_cache: Array, examples: ExampleTerms, boosts: Array
) -> tuple[Array, Array]:
    """Return each document's mean boosted Sp with the examples, or -1, and each example's with itself."""
    start, cell_start, documents = postings.document_start, postings.cell_start, postings.cell_documents
    size = len(start) - 1
    accumulators, sums, errors = np.zeros(size, np.complex128), np.zeros(size), np.zeros(size)
    hit, own = np.zeros(size, np.bool_), np.empty(len(boosts))
    for row, boost in enumerate(boosts):
        own[row] = own_score(postings, other, weight_cache, examples, row)
        cells, increments = weigh(postings, other, weight_cache, examples, row)
        for i in range(1, len(cells)):
            increment = increments[i]
            for d in documents[cell_start[cells[i]] : cell_start[cells[i] + 1]]:
                accumulators[d] += increment
        length = examples.start[row + 1] - examples.start[row]
        for d in range(size):
            sp = boost * sp_of(accumulators[d], length + start[d + 1] - start[d])
            # The sum is compensated, so that the order of the examples cannot change a score.
            errors[d] += min(sums[d], sp) - ((sums[d] + sp) - max(sums[d], sp))
            sums[d] += sp
            hit[d] |= accumulators[d].real > 0
            accumulators[d] = 0
    for d in range(size):
        sums[d] = round_score((sums[d] + errors[d]) / len(boosts)) if hit[d] else -1.0
    return sums, own
