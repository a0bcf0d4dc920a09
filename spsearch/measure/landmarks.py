"""The sample of documents against which `related` measures how crowded a document's neighbourhood is."""

from functools import cached_property
from typing import Any

import numpy as np

from spsearch.model.arrays import Array, Rows
from spsearch.model.statistics import TermSpace

LANDMARKS = 1024  # A quarter as many cost 0.7 points of nDCG@10.
NEAREST = 5  # A document's crowding is its mean cosine with this many nearest landmarks.

LAG = 1 / 16
"""The share of an index that may change before an engine's cached data for `related` is rebuilt."""
SMALL = 2 * LANDMARKS
"""Up to this size it is rebuilt after every change, which costs little more than the landmarks alone."""

_COMMON = 64  # A term in more landmarks than this is quicker in a dense matrix than in lists.
_MAX_DENSE_TERMS = 1024  # Rows of that matrix, which is then 8 MB.
_CHUNK = 256  # Documents that are compared at once, whose cosines fit in the processor's cache.


def sample_hash(id: str) -> int:
    """The landmarks are the documents with the lowest hashes, ties going by id.

    This is Java's hash of a string, mixed by MurmurHash3's finaliser, so that
    painless/sample_hash.painless can compute the same on a server.
    """
    h = 0
    for unit in memoryview(id.encode("utf-16", "surrogatepass")).cast("H")[1:]:  # Past the byte-order mark.
        h = (31 * h + unit) & 0xFFFFFFFF
    h = (h ^ h >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    h = (h ^ h >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return h ^ h >> 16


class Landmarks:
    """The landmarks' unit vectors, by term.

    SciPy multiplies them on the calling thread. BLAS is no quicker here, and its idle threads spin.
    """

    def __init__(self, rows: Rows) -> None:
        from scipy.sparse import csc_array

        self.size, units = len(rows.start) - 1, rows.weights * rows.inverse_norms()[rows.owners()]
        # One more row at the end stands for every term that no landmark has.
        frequency = np.bincount(rows.terms, minlength=rows.terms.max(initial=0) + 2)
        common = np.flatnonzero(frequency > _COMMON)
        common = common[np.argsort(-frequency[common], kind="stable")[:_MAX_DENSE_TERMS]]
        self._dense_row = np.full(len(frequency), -1, np.int32)
        self._dense_row[common] = np.arange(len(common))
        self._sparse = csc_array((units, rows.terms, rows.start), (len(frequency), self.size)).tocsr()
        self._dense = self._sparse[common].toarray()

    def crowding(self, rows: Rows, positions: Array) -> Array:
        """`positions` says which landmark each row is, or has -1. A row's cosine with itself is left out."""
        sums, inverse = np.zeros(len(positions)), rows.inverse_norms()
        for first in range(0, len(positions) if self.size else 0, _CHUNK):
            products = self._products(rows.part(first, first + _CHUNK))
            itself = positions[first : first + _CHUNK]
            products[itself >= 0, itself[itself >= 0]] = 0
            products.partition(max(self.size - NEAREST, 0))
            sums[first : first + _CHUNK] = np.sort(products[:, -NEAREST:]).sum(axis=1)
        crowding: Array = sums * inverse / np.clip(self.size - (positions >= 0), 1, NEAREST)
        return crowding

    def term_space(self, numbers: Array, df: Array) -> TermSpace:
        """`numbers` has each term's number in the landmarks' rows. An unknown term has an unused one."""
        return TermSpace(
            df, lambda start, columns, units: self._products(Rows(start, numbers[columns], units)), self._mean
        )

    @cached_property
    def _mean(self) -> Array:
        """Each landmark's mean cosine with the landmarks, in which its own counts as 0."""
        sums = self._sparse.sum(axis=1) @ self._sparse - self._sparse.power(2).sum(axis=0)
        mean: Array = sums / max(self.size, 1)
        return mean

    def _products(self, rows: Rows) -> Array:
        from scipy.sparse import csr_array

        def part(kept: Array, columns: Array, by_term: Any) -> Any:
            start = np.concatenate([[0], kept.cumsum()])[rows.start]
            return (
                csr_array((rows.weights[kept], columns[kept], start), (len(start) - 1, by_term.shape[0]))
                @ by_term
            )

        terms = np.minimum(rows.terms, len(self._dense_row) - 1)
        dense_rows = self._dense_row[terms]
        products: Array = part(dense_rows >= 0, dense_rows, self._dense)
        products += part(dense_rows < 0, terms, self._sparse).toarray()
        return products
