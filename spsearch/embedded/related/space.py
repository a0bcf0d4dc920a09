"""One snapshot's documents and examples as `related`'s weighted vectors."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from spsearch.embedded.kernels.threads import parallel_map
from spsearch.embedded.scoring import Batch
from spsearch.embedded.segments.postings import Postings, read_only
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.measure import related
from spsearch.measure.landmarks import Landmarks
from spsearch.model.arrays import Array, Rows, ranges
from spsearch.model.statistics import TermSpace

_CHUNK = 4096  # Documents whose factors a thread computes at once.


class WeightedSegment(NamedTuple):
    """What the kernel reads of one segment. The last four arrays have an entry for each document."""

    postings: Postings
    cell_weights: Array
    inverse_norms: Array
    dampings: Array
    scales: Array
    """The product of those two, in 32 bits, for the bounds."""
    id_ranks: Array


class VectorSpace:
    """Documents and terms have the numbers that the snapshot gives them."""

    def __init__(self, snapshot: Snapshot, landmark_numbers: Array) -> None:
        self.snapshot, self._landmark_numbers = snapshot, landmark_numbers
        self._idf = related.idf(snapshot.documents, snapshot.df)
        self._cell_terms, self.cell_weights = [], []
        for numbers, postings in zip(snapshot.term_numbers, snapshot.postings, strict=True):
            terms = np.repeat(numbers, np.diff(postings.term_start))
            self._cell_terms.append(terms)
            self.cell_weights.append(read_only(related.weight(postings.cell_count, self._idf[terms])))

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self._rows(self._landmark_numbers))

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        numbers = self.snapshot.number_terms(*(segment.numbers(terms) for segment in self.snapshot.segments))
        return self.landmarks.term_space(numbers, self.snapshot.df[numbers])

    def queries(self, batch: Batch) -> tuple[list[Rows], Array]:
        """Return each search's mean unit vector, as each segment numbers terms, and its cosine with itself.

        A search's cosine with itself is the share of its examples that have any weight.
        """
        start, in_base, in_recent, counts = batch.examples[0]
        terms = self.snapshot.number_terms(in_base, in_recent)
        examples = Rows(start, terms, related.weight(counts, self._idf[terms]))
        sizes = np.array([len(boosts) for boosts in batch.boosts])
        search_of, inverse = np.repeat(np.arange(len(sizes)), sizes), examples.inverse_norms()
        owners, boosts = examples.owners(), list(chain.from_iterable(batch.boosts))
        weights = examples.weights * (inverse * boosts / sizes[search_of])[owners]
        own = np.bincount(search_of, inverse > 0) / sizes
        return [_merged(search_of[owners], side.terms, weights, len(sizes)) for side in batch.examples], own

    def compute_factors(self, documents: Array, *, parallel: bool = True) -> Array:
        """Return the inverse norms and the dampings of the documents with these ascending numbers."""
        chunks = [documents[first : first + _CHUNK] for first in range(0, len(documents), _CHUNK)]
        return np.hstack([np.empty((2, 0)), *(parallel_map if parallel else map)(self._factors, chunks)])

    def _factors(self, documents: Array) -> Array:
        rows, landmarks = self._rows(documents), self._landmark_numbers
        positions = np.minimum(np.searchsorted(landmarks, documents), len(landmarks) - 1)
        positions[landmarks[positions] != documents] = -1
        return np.stack([rows.inverse_norms(), related.damping(self.landmarks.crowding(rows, positions))])

    def _rows(self, documents: Array) -> Rows:
        """Return the documents with these ascending numbers."""
        terms, weights, first, sizes = [], [], 0, self.snapshot.sizes
        for side, postings in enumerate(self.snapshot.postings):
            end = first + len(postings.document_start) - 1
            here = documents[(first <= documents) & (documents < end)]
            cells = postings.document_cells[ranges(postings.document_start[here - first], sizes[here])]
            terms.append(self._cell_terms[side][cells])
            weights.append(self.cell_weights[side][cells])
            first = end
        start = np.concatenate([[0], sizes[documents].cumsum()])
        return Rows(start, np.concatenate(terms), np.concatenate(weights))


def _merged(rows: Array, terms: Array, weights: Array, size: int) -> Rows:
    """Add up the weights of each row's repeated terms, and leave out the terms that the segment lacks."""
    known = terms >= 0
    pairs, which = np.unique(rows[known] << 32 | terms[known], return_inverse=True)
    start = np.searchsorted(pairs >> 32, np.arange(size + 1))
    return Rows(start, pairs.astype(np.int32), np.bincount(which, weights[known], len(pairs)).astype(float))
