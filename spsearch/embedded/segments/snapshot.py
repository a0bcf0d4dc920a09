"""The index at one moment, like Lucene's IndexReader. It always has two segments.

The base is the segment file, less the documents that were deleted since. The recent segment is in memory,
and has the documents that were added since. A snapshot numbers the documents of both together, and their
terms too. Those of the base keep their numbers, and those of the recent segment follow.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise
from sqlite3 import Connection

import numpy as np

from spsearch.embedded.segments.postings import read_only, without_documents
from spsearch.embedded.segments.segment import Segment
from spsearch.embedded.sp.weights import new_weight_cache
from spsearch.embedded.storage import tables
from spsearch.embedded.storage.row_cache import RowCache
from spsearch.embedded.storage.tables import State, TagFilter
from spsearch.model.arrays import Array
from spsearch.model.statistics import Histogram, Statistics

_CACHED_FILTERS = 16  # For each snapshot. Each takes two bytes a document.
_CACHED_TERMS = 30_000  # Histograms, for rerankers. Each takes under a kilobyte.
_CACHED_IDS = 500_000  # The total size of the sets of ids whose numbers are cached.


class Snapshot:
    """A snapshot never changes, so a search needs no lock."""

    def __init__(self, state: State, base: Segment, removed: Array, recent: Segment) -> None:
        self.state, self.segments, self.last_key = state, (base, recent), recent.last_key
        self._deleted = np.flatnonzero(np.isin(base.keys, removed))
        self.postings = (without_documents(base.postings, self._deleted), recent.postings)
        self.sizes = np.concatenate([np.diff(each.document_start) for each in self.postings])
        """Each document's number of terms."""
        self.documents = len(self.sizes) - len(self._deleted)
        self.weight_cache, self.rows = new_weight_cache(self.documents), RowCache()
        lengths = np.minimum(self.sizes, 2**16 - 1).astype(np.uint16)
        lengths[self._deleted] = 0
        self.live_lengths = read_only(lengths)
        """`sizes` for the kernels: 0 for a deleted document, and capped at 16 bits, which loosens a bound."""
        self._lengths_by_filter: dict[tuple[TagFilter, ...], Array] = {}
        self._id_numbers: dict[frozenset[str], Array] = {}
        self._histograms: dict[str, Histogram] = {}

    @cached_property
    def keys(self) -> Array:
        return np.concatenate([segment.keys for segment in self.segments])

    @cached_property
    def live(self) -> Array:
        """The numbers of the documents that are not deleted."""
        return np.delete(np.arange(len(self.sizes)), self._deleted)

    def split(self, values: Array) -> list[Array]:
        """Cut an array that has a value for each document into one for each segment."""
        end = len(self.segments[0].keys)
        return [values[:end], values[end:]]

    def filtered_lengths(
        self, connection: Connection, where: tuple[TagFilter, ...], only: Collection[str] | None
    ) -> list[Array]:
        """Return each segment's `live_lengths`, with 0 also for the documents that are filtered out."""
        lengths = self._filtered(connection, where) if where else self.live_lengths
        if only is not None:
            numbers, kept = self._numbers_of(connection, only), np.zeros_like(lengths)
            kept[numbers] = lengths[numbers]
            lengths = kept
        return self.split(read_only(lengths))

    def _filtered(self, connection: Connection, where: tuple[TagFilter, ...]) -> Array:
        if (lengths := self._lengths_by_filter.get(where)) is None:
            passes = np.all([tables.passing(connection, condition, self.keys) for condition in where], axis=0)
            if len(self._lengths_by_filter) >= _CACHED_FILTERS:
                self._lengths_by_filter.clear()
            lengths = self._lengths_by_filter[where] = self.live_lengths * passes
        return lengths

    def _numbers_of(self, connection: Connection, ids: Collection[str]) -> Array:
        """Return the documents' numbers. That takes longer than a search, so it is cached for a frozenset."""
        if isinstance(ids, frozenset) and (known := self._id_numbers.get(ids)) is not None:
            return known
        numbers = np.flatnonzero(np.isin(self.keys, tables.keys_of(connection, ids)))
        if isinstance(ids, frozenset):
            if sum(map(len, list(self._id_numbers))) > _CACHED_IDS:
                self._id_numbers.clear()
            self._id_numbers[ids] = numbers
        return numbers

    @cached_property
    def term_numbers(self) -> tuple[Array, Array]:
        """For each segment, the snapshot's number for each of its terms."""
        base, recent = self.segments
        known, in_base = len(base.vocabulary), base.numbers(recent.vocabulary)
        return np.arange(known), np.where(in_base < 0, known + np.arange(len(in_base)), in_base)

    @cached_property
    def df(self) -> Array:
        """Each term's document frequency. One more entry at the end stands for every unknown term."""
        df = np.zeros(sum(map(len, self.term_numbers)) + 1, np.int64)
        for numbers, postings in zip(self.term_numbers, self.postings, strict=True):
            df[numbers] += np.diff(postings.live_start[postings.term_start])
        return df

    def number_terms(self, in_base: Array, in_recent: Array) -> Array:
        """Return the snapshot's numbers for some terms, given each segment's."""
        return np.where(in_base < 0, np.append(self.term_numbers[1], len(self.df) - 1)[in_recent], in_base)

    def statistics(self, terms: Iterable[str]) -> Statistics:
        if len(self._histograms) > _CACHED_TERMS:
            self._histograms = {}
        cache, terms = self._histograms, list(terms)
        cache |= {term: self._histogram(term) for term in terms if term not in cache}
        return Statistics(self.documents, self._occurrences, {t: cache[t] for t in terms if cache[t].counts})

    @cached_property
    def _occurrences(self) -> int:
        return sum(int(np.diff(each.live_start) @ each.cell_count) for each in self.postings)

    def _histogram(self, term: str) -> Histogram:
        cells: dict[int, int] = {}
        for segment, postings in zip(self.segments, self.postings, strict=True):
            if (t := segment.vocabulary.get(term)) is not None:
                first, end = postings.term_start[t : t + 2].tolist()
                edges = pairwise(postings.live_start[first : end + 1].tolist())
                for count, (low, high) in zip(postings.cell_count[first:end].tolist(), edges, strict=True):
                    if high > low:
                        cells[count] = cells.get(count, 0) + high - low
        return Histogram(cells)
