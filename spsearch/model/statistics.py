"""What the measures need to know about a collection: its size, and a histogram for each term."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from spsearch.model.arrays import Array


class Histogram:
    """How many documents have a term once, twice, and so on, in cumulative form.

    It is sparse, so a document that repeats a word 100,000 times adds one cell.
    """

    __slots__ = ("_rank", "counts", "cumulative")

    def __init__(self, cells: Mapping[int, int]) -> None:
        self.counts = sorted(cells)
        self._rank = {count: rank for rank, count in enumerate(self.counts)}
        self.cumulative = [0]
        """`cumulative[i]` documents have the term fewer than `counts[i]` times; the last entry is all."""
        for count in self.counts:
            self.cumulative.append(self.cumulative[-1] + cells[count])

    @property
    def documents(self) -> int:
        """The term's document frequency."""
        return self.cumulative[-1]

    @property
    def cells(self) -> dict[int, int]:
        return {count: self.between(count, count) for count in self.counts}

    def between(self, a: int, b: int) -> int:
        """Count the documents that have the term from `a` to `b` times, both included.

        This takes constant time for counts that the collection has, and a bisection for others.
        """
        if a > b:
            a, b = b, a
        try:
            first, end = self._rank[a], self._rank[b] + 1
        except KeyError:
            first, end = bisect_left(self.counts, a), bisect_left(self.counts, b + 1)
        return self.cumulative[end] - self.cumulative[first]


@dataclass(frozen=True, slots=True)
class Statistics:
    documents: int
    """N: every live document, empty ones too."""
    occurrences: int
    """The sum of all counts. Sp does not use it; the hybrid's BM25 does."""
    histograms: Mapping[str, Histogram]
    """One for each term that was asked for, unless no document has it."""


class TermSpace(NamedTuple):
    """What `learned` needs of a list of terms. A term's column is its position in that list."""

    df: Array
    landmark_cosines: Callable[[Array, Array, Array], Array]
    """Takes unit vectors as compressed sparse rows: starts, columns and weights. Returns a row for each."""
    mean_cosines: Array
    """Each landmark's mean cosine with the landmarks."""
