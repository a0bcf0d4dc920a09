"""One snapshot's documents and examples as `related`'s weighted vectors."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from spsearch.embedded.scoring import Chunk
from spsearch.embedded.segments.postings import Array, frozen
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.measure import related
from spsearch.measure.landmarks import Rows, ranges


class Space:
    """Both segments share one numbering here. Documents have places, and the base's come first."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, (base, recent) = snapshot, snapshot.segments
        self.keys = np.concatenate([base.keys, recent.keys])
        self.sizes = np.concatenate([np.diff(each.document_start) for each in snapshot.postings])
        self.live = np.delete(np.arange(len(self.keys)), snapshot.deleted)

        known = len(base.vocabulary)
        in_base = np.fromiter(map(base.vocabulary.get, recent.vocabulary, repeat(-1)), np.int32)
        self._numbers = np.arange(known), np.where(in_base < 0, known + np.arange(len(in_base)), in_base)
        df = np.zeros(known + len(in_base) + 1, np.int64)  # The last, at -1, is for unknown terms.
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
        return np.where(in_base < 0, np.append(self._numbers[1], len(self.df) - 1)[in_recent], in_base)

    def rows(self, places: Array) -> Rows:
        """Return the documents at these ascending places."""
        terms, weights, first = [], [], 0
        for side, postings in enumerate(self.snapshot.postings):
            end = first + len(postings.document_start) - 1
            own = places[(first <= places) & (places < end)]
            cells = postings.document_cells[ranges(postings.document_start[own - first], self.sizes[own])]
            terms.append(self._cell_terms[side][cells])
            weights.append(self.cell_weights[side][cells])
            first = end
        start = np.concatenate([[0], self.sizes[places].cumsum()])
        return Rows(start, np.concatenate(terms), np.concatenate(weights))

    def queries(self, chunk: Chunk) -> tuple[list[Rows], Array]:
        """Return each search's mean unit vector, as each segment numbers terms, and its own cosine.

        That is the share of its examples that have any weight.
        """
        sides = chunk.examples
        start, in_base, in_recent, counts = sides[0]
        shared = np.where(in_base < 0, np.append(self._numbers[1], -1)[in_recent], in_base)
        examples = Rows(start, shared, related.weight(counts, self._idf[shared]))
        sizes = np.array([len(search.examples) for search in chunk.searches])
        search_of, inverse = np.repeat(np.arange(len(sizes)), sizes), examples.inverse_lengths()
        owners = examples.owners()
        boosts = [boost for search in chunk.searches for boost in search.boosts or [1] * len(search.examples)]
        weights = examples.weights * (inverse * boosts / sizes[search_of])[owners]
        own = np.bincount(search_of, inverse > 0) / sizes
        return [_merged(search_of[owners], side.terms, weights, len(sizes)) for side in sides], own


def _merged(rows: Array, terms: Array, weights: Array, size: int) -> Rows:
    """Add up what a row has more than once, and leave out the terms that the segment lacks."""
    known = terms >= 0
    pairs, places = np.unique(rows[known] << 32 | terms[known], return_inverse=True)
    start = np.searchsorted(pairs >> 32, np.arange(size + 1))
    return Rows(start, pairs.astype(np.int32), np.bincount(places, weights[known], len(pairs)).astype(float))
