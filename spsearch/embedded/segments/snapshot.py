"""The searchable state of one moment: the segment on disk, less what is gone, plus a small recent one."""

from collections import Counter
from collections.abc import Collection, Iterable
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

_FILTERS = 16  # Remembered for each snapshot, at two bytes a document each.
_PLACED = 500_000  # Ids in the sets that are remembered.


class Snapshot:
    """It never changes, so a search needs no lock."""

    def __init__(self, state: State, base: Segment, removed: Array, recent: Segment) -> None:
        self.state, self.segments = state, (base, recent)
        self.dead = dead = np.flatnonzero(np.isin(base.keys, removed))
        self.postings = (postings.without(base.postings, dead), recent.postings)
        self.documents = len(base.keys) - len(dead) + len(recent.keys)
        self.weights, self.rows = new_weight_cache(self.documents), RowCache()
        self._lengths = [_lengths(base, dead), _lengths(recent, dead[:0])]
        self._filtered: dict[tuple[TagFilter, ...], list[Array]] = {}
        self._placed: dict[frozenset[str], list[Array]] = {}

    def lengths(
        self, connection: Connection, where: tuple[TagFilter, ...], only: Collection[str] | None
    ) -> list[Array]:
        """For each segment, its documents' numbers of terms, or 0 where one is deleted or filtered out."""
        lengths = self._passing(connection, where)
        if only is None:
            return lengths
        kept = [np.zeros_like(own) for own in lengths]
        for some, own, places in zip(kept, lengths, self._places(connection, only), strict=True):
            some[places] = own[places]
        return list(map(frozen, kept))

    def _places(self, connection: Connection, ids: Collection[str]) -> list[Array]:
        """Where they are in each segment. It takes longer than a search, so a frozenset is remembered."""
        if isinstance(ids, frozenset) and (known := self._placed.get(ids)):
            return known
        keys = tables.keys_of(connection, ids)
        places = [np.flatnonzero(np.isin(segment.keys, keys)) for segment in self.segments]
        if isinstance(ids, frozenset):
            if sum(map(len, list(self._placed))) > _PLACED:
                self._placed.clear()
            self._placed[ids] = places
        return places

    def _passing(self, connection: Connection, where: tuple[TagFilter, ...]) -> list[Array]:
        if not where:
            return self._lengths
        if (lengths := self._filtered.get(where)) is None:
            keys = np.concatenate([segment.keys for segment in self.segments])
            passes = np.all([tables.passing(connection, condition, keys) for condition in where], axis=0)
            masks = np.split(passes, [len(self.segments[0].keys)])
            lengths = [frozen(own * mask) for own, mask in zip(self._lengths, masks, strict=True)]
            if len(self._filtered) >= _FILTERS:
                self._filtered.clear()
            self._filtered[where] = lengths
        return lengths

    def statistics(self, terms: Iterable[str]) -> Statistics:
        histograms = {term: Histogram(cells) for term in terms if (cells := self._cells(term))}
        occurrences = sum(int(np.diff(each.live_start) @ each.cell_count) for each in self.postings)
        return Statistics(self.documents, occurrences, histograms)

    def terms(self) -> int:
        """Count the terms that some live document has."""
        (base, recent), arrays = self.segments, self.postings[0]
        live = np.diff(arrays.live_start[arrays.term_start]) > 0
        numbers = map(base.vocabulary.get, recent.vocabulary)
        return int(live.sum()) + sum(t is None or not live[t] for t in numbers)

    def _cells(self, term: str) -> dict[int, int]:
        cells: Counter[int] = Counter()
        for segment, arrays in zip(self.segments, self.postings, strict=True):
            if (t := segment.vocabulary.get(term)) is not None:
                first, end = arrays.term_start[t : t + 2].tolist()
                starts = arrays.live_start[first : end + 1].tolist()
                for i, count in enumerate(arrays.cell_count[first:end].tolist()):
                    cells[count] += starts[i + 1] - starts[i]
        return +cells


def _lengths(segment: Segment, dead: Array) -> Array:
    lengths = postings.lengths_of(segment.postings).copy()
    lengths[dead] = 0
    return frozen(lengths)
