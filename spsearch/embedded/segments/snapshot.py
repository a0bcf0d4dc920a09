"""The index at one moment, like Lucene's IndexReader. It always has two segments.

The base is the segment file, less the documents that were deleted since. The recent segment is in memory,
and has the documents that were added since.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise
from sqlite3 import Connection

import numpy as np

from spsearch.embedded.segments import postings
from spsearch.embedded.segments.postings import Array, frozen
from spsearch.embedded.segments.segment import Segment
from spsearch.embedded.sp.weights import new_weight_cache
from spsearch.embedded.storage import tables
from spsearch.embedded.storage.row_cache import RowCache
from spsearch.embedded.storage.tables import State, TagFilter
from spsearch.model.statistics import Histogram, Statistics

_CACHED_FILTERS = 16  # For each snapshot. Each takes two bytes a document.
_CACHED_TERMS = 30_000  # Histograms, for rerankers. Each takes under a kilobyte.
_CACHED_IDS = 500_000  # The total size of the sets of ids whose positions are cached.


class Snapshot:
    """A snapshot never changes, so a search needs no lock."""

    def __init__(self, state: State, base: Segment, removed: Array, recent: Segment) -> None:
        self.state, self.segments = state, (base, recent)
        self.deleted = deleted = np.flatnonzero(np.isin(base.keys, removed))
        self.postings = (postings.without(base.postings, deleted), recent.postings)
        self.documents = len(base.keys) - len(deleted) + len(recent.keys)
        self.weights, self.rows = new_weight_cache(self.documents), RowCache()
        self._lengths = [_lengths(base, deleted), _lengths(recent, deleted[:0])]
        self._histograms: dict[str, Histogram] = {}
        self._filtered: dict[tuple[TagFilter, ...], list[Array]] = {}
        self._positions: dict[frozenset[str], list[Array]] = {}

    def lengths(
        self, connection: Connection, where: tuple[TagFilter, ...], only: Collection[str] | None
    ) -> list[Array]:
        """For each segment, return each document's number of terms, or 0 if it is deleted or filtered out."""
        lengths = self._passing(connection, where)
        if only is None:
            return lengths
        kept = [np.zeros_like(own) for own in lengths]
        for some, own, positions in zip(kept, lengths, self._positions_of(connection, only), strict=True):
            some[positions] = own[positions]
        return list(map(frozen, kept))

    def _positions_of(self, connection: Connection, ids: Collection[str]) -> list[Array]:
        """Find the ids in each segment. This is slower than a search, so it is cached for a frozenset."""
        if isinstance(ids, frozenset) and (known := self._positions.get(ids)):
            return known
        keys = tables.keys_of(connection, ids)
        positions = [np.flatnonzero(np.isin(segment.keys, keys)) for segment in self.segments]
        if isinstance(ids, frozenset):
            if sum(map(len, list(self._positions))) > _CACHED_IDS:
                self._positions.clear()
            self._positions[ids] = positions
        return positions

    def _passing(self, connection: Connection, where: tuple[TagFilter, ...]) -> list[Array]:
        if not where:
            return self._lengths
        if (lengths := self._filtered.get(where)) is None:
            keys = np.concatenate([segment.keys for segment in self.segments])
            passes = np.all([tables.passing(connection, condition, keys) for condition in where], axis=0)
            masks = np.split(passes, [len(self.segments[0].keys)])
            lengths = [frozen(own * mask) for own, mask in zip(self._lengths, masks, strict=True)]
            if len(self._filtered) >= _CACHED_FILTERS:
                self._filtered.clear()
            self._filtered[where] = lengths
        return lengths

    def statistics(self, terms: Iterable[str]) -> Statistics:
        if len(self._histograms) > _CACHED_TERMS:
            self._histograms = {}
        cache, terms = self._histograms, list(terms)
        cache |= {term: Histogram(self._cells(term)) for term in terms if term not in cache}
        return Statistics(self.documents, self._occurrences, {t: cache[t] for t in terms if cache[t].counts})

    @cached_property
    def _occurrences(self) -> int:
        return sum(int(np.diff(each.live_start) @ each.cell_count) for each in self.postings)

    def terms(self) -> int:
        """Count the terms that some live document has."""
        (base, recent), arrays = self.segments, self.postings[0]
        live = np.diff(arrays.live_start[arrays.term_start]) > 0
        numbers = map(base.vocabulary.get, recent.vocabulary)
        return int(live.sum()) + sum(t is None or not live[t] for t in numbers)

    def _cells(self, term: str) -> dict[int, int]:
        cells: dict[int, int] = {}
        for segment, arrays in zip(self.segments, self.postings, strict=True):
            if (t := segment.vocabulary.get(term)) is not None:
                first, end = arrays.term_start[t : t + 2].tolist()
                edges = pairwise(arrays.live_start[first : end + 1].tolist())
                for count, (low, high) in zip(arrays.cell_count[first:end].tolist(), edges, strict=True):
                    if high > low:
                        cells[count] = cells.get(count, 0) + high - low
        return cells


def _lengths(segment: Segment, deleted: Array) -> Array:
    lengths = postings.lengths_of(segment.postings).copy()
    lengths[deleted] = 0
    return frozen(lengths)
