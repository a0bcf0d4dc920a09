"""Sp between the rows of count matrices, by the engine's own postings, weights and kernel."""

from typing import Any

import numpy as np
from scipy import sparse

from spsearch.embedded.kernels import score_all
from spsearch.embedded.postings import EMPTY, Array, invert
from spsearch.embedded.threads import spread
from spsearch.embedded.weights import Examples
from spsearch.errors import InputError
from spsearch.model.documents import MAX_COUNT

_ROWS = 32  # Queries that a thread takes at once: enough to outweigh handing them over.


class Collection:
    """Documents as the rows of a count matrix, sparse or dense. All statistics come from these alone."""

    def __init__(self, matrix: Any) -> None:
        rows = _counts(matrix)
        self.size, self._terms = rows.shape
        self._postings = invert(rows.indptr, rows.indices, rows.data, self._terms)

    def scores(self, queries: Any) -> Array:
        """Return Sp of each query, by row, with each document, by column."""
        examples = self._examples(queries)
        scores = np.empty((len(examples.start) - 1, self.size))

        def fill(first: int) -> None:
            for row in range(first, min(first + _ROWS, len(scores))):
                found = score_all(self._postings, EMPTY, self.size, examples, row, row + 1)
                np.maximum(found, 0, out=scores[row])

        list(spread(fill, range(0, len(scores), _ROWS)))
        return scores

    def _examples(self, queries: Any) -> Examples:
        rows = _counts(queries)
        if rows.shape[1] != self._terms:
            raise InputError(
                f"The queries have {rows.shape[1]:,} columns and the collection has {self._terms:,}. "
                "Count both with one vocabulary."
            )
        absent = np.full(rows.nnz, -1, np.int32)
        return Examples(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), absent, rows.data)


def sp_matrix(queries: Any, collection: Any) -> Array:
    """Return Sp of each row of `queries` with each row of `collection`, which gives the statistics."""
    return Collection(collection).scores(queries)


def _counts(matrix: Any) -> Any:
    """Return a copy as compressed rows of 32-bit counts, with no zeros and no column twice in a row."""
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=np.float64)
        rows = sparse.csr_array(given, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{matrix!r:.60} is not a matrix of counts. Give one row a document.") from error
    if rows.ndim != 2:
        raise InputError(f"The counts have the shape {rows.shape}. Give a matrix, with one row a document.")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    wrong = rows.data[(rows.data < 0) | (rows.data > MAX_COUNT) | (rows.data != np.floor(rows.data))]
    if len(wrong):
        raise InputError(f"The matrix holds {wrong[0]}. Give whole counts from 0 to {MAX_COUNT:,}.")
    return rows.astype(np.int32)
