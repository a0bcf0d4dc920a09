"""One snapshot's documents and examples as `related`'s weighted vectors."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from spsearch.embedded.scoring import Chunk
from spsearch.embedded.segments.postings import Array, Postings, frozen
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.measure import related
from spsearch.model.arrays import Rows, ranges


class WeightedSegment(NamedTuple):
    """What the kernel reads of one segment. The last four arrays have an entry for each document."""

    postings: Postings
    cell_weights: Array
    inverse_lengths: Array
    dampings: Array
    scales: Array
    """The product of those two, in 32 bits, for the bounds."""
    ranks: Array


class Space:
    """Numbers the terms and the documents of both segments together, with the base's first."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, (base, recent) = snapshot, snapshot.segments
        self.keys = np.concatenate([base.keys, recent.keys])
        self.sizes = np.concatenate([np.diff(each.document_start) for each in snapshot.postings])
        self.live = np.delete(np.arange(len(self.keys)), snapshot.deleted)

        known = len(base.vocabulary)
        in_base = np.fromiter(map(base.vocabulary.get, recent.vocabulary, repeat(-1)), np.int32)
        self._numbers = np.arange(known), np.where(in_base < 0, known + np.arange(len(in_base)), in_base)
        df = np.zeros(known + len(in_base) + 1, np.int64)  # The last is for unknown terms.
        for numbers, postings in zip(self._numbers, snapshot.postings, strict=True):
            df[numbers] += np.diff(postings.live_start[postings.term_start])
        self.df, self._idf = df, related.idf(snapshot.documents, df)

        pairs = list(zip(self._numbers, snapshot.postings, strict=True))
        self._cell_terms = [np.repeat(numbers, np.diff(postings.term_start)) for numbers, postings in pairs]
        self.cell_weights = [
            frozen(related.weight(postings.cell_count, self._idf[terms]))
            for terms, postings in zip(self._cell_terms, snapshot.postings, strict=True)
        ]

    def numbers(self, terms: Sequence[str]) -> Array:
        """Return each term's number. One that no document has gets the last."""
        in_base, in_recent = (
            np.fromiter(map(segment.vocabulary.get, terms, repeat(-1)), np.int64, len(terms))
            for segment in self.snapshot.segments
        )
        return self._common_numbers(in_base, in_recent)

    def _common_numbers(self, in_base: Array, in_recent: Array) -> Array:
        return np.where(in_base < 0, np.append(self._numbers[1], len(self.df) - 1)[in_recent], in_base)

    def rows(self, documents: Array) -> Rows:
        """Return the documents with these ascending numbers."""
        terms, weights, first = [], [], 0
        for side, postings in enumerate(self.snapshot.postings):
            end = first + len(postings.document_start) - 1
            own = documents[(first <= documents) & (documents < end)]
            cells = postings.document_cells[ranges(postings.document_start[own - first], self.sizes[own])]
            terms.append(self._cell_terms[side][cells])
            weights.append(self.cell_weights[side][cells])
            first = end
        start = np.concatenate([[0], self.sizes[documents].cumsum()])
        return Rows(start, np.concatenate(terms), np.concatenate(weights))

    def queries(self, chunk: Chunk) -> tuple[list[Rows], Array]:
        """Return each search's mean unit vector, as each segment numbers terms, and its cosine with itself.

        A search's cosine with itself is the share of its examples that have any weight.
        """
        sides = chunk.examples
        start, in_base, in_recent, counts = sides[0]
        shared = self._common_numbers(in_base, in_recent)
        examples = Rows(start, shared, related.weight(counts, self._idf[shared]))
        sizes = np.array([len(search.examples) for search in chunk.searches])
        search_of, inverse = np.repeat(np.arange(len(sizes)), sizes), examples.inverse_lengths()
        owners = examples.owners()
        boosts = [boost for search in chunk.searches for boost in search.boosts or [1] * len(search.examples)]
        weights = examples.weights * (inverse * boosts / sizes[search_of])[owners]
        own = np.bincount(search_of, inverse > 0) / sizes
        return [_merged(search_of[owners], side.terms, weights, len(sizes)) for side in sides], own


def _merged(rows: Array, terms: Array, weights: Array, size: int) -> Rows:
    """Add up the weights of each row's repeated terms, and leave out the terms that the segment lacks."""
    known = terms >= 0
    pairs, which = np.unique(rows[known] << 32 | terms[known], return_inverse=True)
    start = np.searchsorted(pairs >> 32, np.arange(size + 1))
    return Rows(start, pairs.astype(np.int32), np.bincount(which, weights[known], len(pairs)).astype(float))
