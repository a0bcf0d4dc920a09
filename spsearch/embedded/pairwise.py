"""Sp between the rows of count matrices, by the engine's own postings, weights and kernels."""

from typing import Any

import numpy as np
from scipy import sparse

from spsearch.embedded.kernels.threads import parallel_map
from spsearch.embedded.scoring import Batch, ExampleTerms
from spsearch.embedded.segments import segment
from spsearch.embedded.segments.postings import Postings, invert, read_only
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.sp.exhaustive import score_all
from spsearch.embedded.sp.scorer import SpScorer
from spsearch.embedded.storage.tables import State
from spsearch.errors import InputError
from spsearch.measure.similarity import similarity
from spsearch.model.arrays import Array

_BATCH = 32  # Queries that a thread takes at once. With fewer, handing them over would dominate.


class Collection:
    """Documents as the rows of a count matrix, sparse or dense. All statistics come from these alone.

    Sp depends only on the order of the counts, so they need not be whole. The postings hold the n-th
    smallest as 2n, which leaves the odd numbers for a query's counts that fall in between.
    """

    def __init__(self, matrix: Any) -> None:
        rows = _rows(matrix)
        self.size, self._terms = rows.shape
        self._counts = np.unique(rows.data)
        self._index(rows.indptr, rows.indices, np.searchsorted(self._counts, rows.data) + 1)

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        """Build the postings again, since the release that pickled them may have laid them out otherwise."""
        vars(self).update(pickled)
        old = self._arrays
        terms = np.searchsorted(old.term_start, old.document_cells, "right") - 1
        self._index(old.document_start, terms, old.cell_count[old.document_cells] // 2)

    def _index(self, start: Array, terms: Array, codes: Array) -> None:
        made = invert(start, terms.astype(np.int32), codes.astype(np.int32), self._terms)
        self._arrays: Postings = made._replace(cell_count=read_only(made.cell_count * 2))

    def scores(self, queries: Any) -> Array:
        """Return Sp of each query, by row, with each document, by column."""
        rows, snapshot = self._queries(queries), self._snapshot()
        scores, boosts = np.empty((rows.shape[0], self.size)), np.ones(1)

        def fill(first: int) -> None:
            examples = self._examples(rows, first)
            for row, out in enumerate(scores[first : first + _BATCH]):
                one = examples.part(row, row + 1)
                np.maximum(score_all(*snapshot.postings, snapshot.weight_cache, one, boosts)[0], 0, out=out)

        list(parallel_map(fill, range(0, len(scores), _BATCH)))
        return scores

    def nearest(self, queries: Any, k: int) -> tuple[Array, Array]:
        """Return the rows and similarities of each query's `k` best hits, padded with -1 and 0."""
        rows, snapshot, k = self._queries(queries), self._snapshot(), min(k, self.size)
        found, similarities = np.full((rows.shape[0], k), -1), np.zeros((rows.shape[0], k))

        def fill(first: int) -> None:
            examples = self._examples(rows, first)
            boosts, lengths = [[1.0]] * (len(examples.start) - 1), snapshot.split(snapshot.live_lengths)
            batch = Batch(examples.for_each_segment(), boosts, lengths, k, 0.0, compiled=True)
            for row, hits in enumerate(SpScorer(snapshot).best(batch)):
                hits.sort(key=lambda hit: (-hit[0], hit[1]))
                found[first + row, : len(hits)] = [document for _, document, _ in hits]
                similarities[first + row, : len(hits)] = [
                    self._similarity(close, examples, row, document) for _, document, close in hits
                ]

        list(parallel_map(fill, range(0, len(found), _BATCH)))
        return found, similarities

    def _similarity(self, close: float, examples: ExampleTerms, row: int, document: int) -> float:
        if close < 1:
            return close
        span, arrays = slice(*examples.start[row : row + 2]), self._arrays
        cells = arrays.document_cells[slice(*arrays.document_start[document : document + 2])]
        terms = np.searchsorted(arrays.term_start, cells, "right") - 1
        x = dict(zip(examples.terms[span].tolist(), examples.counts[span].tolist(), strict=True))
        y = dict(zip(terms.tolist(), arrays.cell_count[cells].tolist(), strict=True))
        return similarity(close, [x], y)

    def _snapshot(self) -> Snapshot:
        """Return the collection as an index in which a document's key and id are its row."""
        rows = read_only(np.arange(self.size, dtype=np.uint32))
        base = segment.Segment(self._arrays, {}, rows, rows, self.size)
        return Snapshot(State(0, None), base, rows[:0], segment.empty())

    def _queries(self, queries: Any) -> Any:
        rows = _rows(queries)
        if rows.shape[1] != self._terms:
            raise InputError(
                f"The queries have {rows.shape[1]:,} columns and the collection has {self._terms:,}. "
                "Count both with one vocabulary."
            )
        return rows

    def _examples(self, rows: Any, first: int) -> ExampleTerms:
        start = rows.indptr[first : first + _BATCH + 1].astype(np.int64)
        terms, counts = rows.indices[start[0] : start[-1]], rows.data[start[0] : start[-1]]
        below, up_to = (np.searchsorted(self._counts, counts, side) for side in ("left", "right"))
        codes, absent = (below + up_to + 1).astype(np.int32), np.full(len(terms), -1, np.int32)
        return ExampleTerms(start - start[0], terms.astype(np.int32), absent, codes)


def sp_matrix(queries: Any, collection: Any) -> Array:
    """Return Sp of each row of `queries` with each row of `collection`, which gives the statistics."""
    return Collection(collection).scores(queries)


def _rows(matrix: Any) -> Any:
    """Return a copy as compressed sparse rows, with no zeros and no column twice in a row."""
    try:
        given = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=np.float64)
        rows = sparse.csr_array(given, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{matrix!r:.60} is not a matrix of counts. Give one row a document.") from error
    if rows.ndim != 2:
        raise InputError(f"The counts have the shape {rows.shape}. Give a matrix, with one row a document.")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if len(wrong := rows.data[(rows.data < 0) | ~np.isfinite(rows.data)]):
        raise InputError(f"The matrix holds {wrong[0]}. Give finite counts of 0 or more.")
    return rows
