"""The interface between a search and a measure's scorer, and what the scorers share."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise, repeat
from typing import NamedTuple, Protocol

import numpy as np

from spsearch.embedded.segments.postings import Array
from spsearch.embedded.segments.segment import Segment
from spsearch.model.search import Search

Hits = list[tuple[float, int, float]]
"""The score, the key and the closeness of each segment's best hits, in no order."""


class Examples(NamedTuple):
    """Term vectors as compressed sparse rows. A term that the postings lack is numbered -1."""

    start: Array
    terms: Array
    other_terms: Array
    """The same terms, as the snapshot's other segment numbers them."""
    counts: Array

    def part(self, first: int, end: int) -> "Examples":
        own = slice(self.start[first], self.start[end])
        return Examples(self.start[first : end + 1] - own.start, *(each[own] for each in self[1:]))


class Chunk(NamedTuple):
    """Searches that have the same filter and measure, and go to the kernel in one call."""

    searches: list[Search]
    examples: Sequence[Examples]
    """For each segment, the examples of all the searches."""
    lengths: list[Array]
    """For each segment, the documents' lengths. A length of 0 marks one that is deleted or filtered out."""
    compiled: bool
    """Whether to use the kernels, or else only NumPy."""

    def split(self) -> Iterator["Chunk"]:
        """Yield a chunk for each search."""
        edges = pairwise([0, *accumulate(len(search.examples) for search in self.searches)])
        for search, rows in zip(self.searches, edges, strict=True):
            yield self._replace(searches=[search], examples=[each.part(*rows) for each in self.examples])

    @property
    def wanted(self) -> int:
        """How many hits to collect. Excluded ids are dropped only after the hits' rows are read."""
        return max(search.k + len(search.exclude) for search in self.searches)

    @property
    def min_similarity(self) -> float:
        return float(min(search.min_similarity for search in self.searches))


class Scorer(Protocol):
    """Scores by one measure on one snapshot. It is thread-safe."""

    @property
    def exact(self) -> bool: ...

    def best(self, chunk: Chunk) -> list[Hits]: ...


def numbered(segments: Sequence[Segment], searches: Sequence[Search], compiled: bool) -> list[Examples]:
    """Return all the searches' examples, as each of the two segments numbers their terms."""
    vectors = [vector for search in searches for vector in search.examples]
    if compiled:
        from spsearch.embedded.kernels.lexicon import counted

        _, start, _, counts = found = counted(vectors)
    else:
        start = np.array([0, *accumulate(map(len, vectors))], np.int64)
        counts = np.fromiter(chain.from_iterable(vector.values() for vector in vectors), np.int32)

    def numbers(segment: Segment) -> Array:
        if compiled:
            return segment.lexicon.numbers(found)
        return np.fromiter(map(segment.vocabulary.get, chain.from_iterable(vectors), repeat(-1)), np.int32)

    base, recent = map(numbers, segments)
    return [Examples(start, base, recent, counts), Examples(start, recent, base, counts)]


def best_of(scores: Array, ranks: Array, k: int) -> Array:
    """Return the `k` documents with the highest scores, breaking ties by rank. Skip negative scores."""
    floor = np.partition(scores, -k)[-k] if k < len(scores) else 0
    found = np.flatnonzero(scores >= max(floor, 0))
    return found[np.lexsort((ranks[found], -scores[found]))[:k]]
