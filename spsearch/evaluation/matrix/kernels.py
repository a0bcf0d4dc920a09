"""The two loops in which an evaluation spends its time, compiled."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from spsearch.embedded.kernels.compiling import kernel
from spsearch.relevance.metrics import Floats

Positions = NDArray[np.intp]
_Sparse = tuple[Positions, Positions, Floats]
NO_HIT = -1


def shared_sums(queries: csr_array, postings: csc_array, *, minima: bool = False) -> Floats:
    """For each query and document, add up the products (or the minima) of their shared terms' weights.

    SciPy's product has no minima, and builds a sparse result that here is nearly full.
    """
    sums = np.zeros((queries.shape[0], postings.shape[0]))
    by_query = queries.indptr, queries.indices, queries.data
    _add(by_query, (postings.indptr, postings.indices, postings.data), minima, sums)
    return sums


@kernel
def _add(queries: _Sparse, postings: _Sparse, minima: bool, sums: Floats) -> None:
    query_starts, terms, query_weights = queries
    starts, documents, weights = postings
    for query in range(len(sums)):
        row = sums[query]
        for cell in range(query_starts[query], query_starts[query + 1]):
            own, term = query_weights[cell], terms[cell]
            # Unsigned indices spare numba its check for negative ones.
            for p in range(np.uint64(starts[term]), np.uint64(starts[term + 1])):
                row[np.uint64(documents[p])] += min(own, weights[p]) if minima else own * weights[p]


@kernel
def best(scores: Floats, is_hit: NDArray[np.bool_], k: int) -> Positions:
    """Return the columns of each row's `k` best hits, ties by column, padded with NO_HIT."""
    top, last = np.full((len(scores), k), NO_HIT, np.intp), k - 1
    for query in range(len(scores)):
        top_scores = np.full(k, -np.inf)
        for column in range(scores.shape[1]):
            score = scores[query, column]
            if score > top_scores[last] and is_hit[query, column]:
                rank = last
                while rank and top_scores[rank - 1] < score:
                    top_scores[rank], top[query, rank] = top_scores[rank - 1], top[query, rank - 1]
                    rank -= 1
                top_scores[rank], top[query, rank] = score, column
    return top
