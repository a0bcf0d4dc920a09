"""What a measure's scorer is given and what it returns, and the steps that both scorers share."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from spsearch.measure.similarity import closeness
from spsearch.model.arrays import Array

Hits = list[tuple[float, int, float]]
"""The score, the key and the closeness of one search's best hits in each segment, in no order."""


class ExampleTerms(NamedTuple):
    """The examples' term vectors as compressed sparse rows. A term that the segment lacks is numbered -1."""

    start: Array
    terms: Array
    other_terms: Array
    """The same terms, as the snapshot's other segment numbers them."""
    counts: Array

    def part(self, first: int, end: int) -> "ExampleTerms":
        span = slice(self.start[first], self.start[end])
        return ExampleTerms(self.start[first : end + 1] - span.start, *(each[span] for each in self[1:]))

    def for_each_segment(self) -> list["ExampleTerms"]:
        """Given the base segment's numbering, return it and the recent segment's."""
        return [self, ExampleTerms(self.start, self.other_terms, self.terms, self.counts)]


class Batch(NamedTuple):
    """Searches that have the same filters and measure, and go to a kernel in one call."""

    examples: Sequence[ExampleTerms]
    """For each segment, the examples of all the searches."""
    boosts: Sequence[Sequence[float]]
    """For each search, the boost of each of its examples."""
    lengths: Sequence[Array]
    """For each segment, the documents' lengths. A length of 0 marks one that is deleted or filtered out."""
    k: int
    min_similarity: float
    compiled: bool
    """Whether to use the kernels, or else only NumPy."""

    def split(self) -> Iterator["Batch"]:
        """Yield a batch for each search."""
        edges = pairwise([0, *accumulate(map(len, self.boosts))])
        for boosts, rows in zip(self.boosts, edges, strict=True):
            yield self._replace(boosts=[boosts], examples=[each.part(*rows) for each in self.examples])

    def collect(self, found: list[Hits], keys: Array, scores: Array, shared: Array, own: Array) -> None:
        """Add one segment's hits to those of each search. A negative score marks padding.

        Each array has a row for each search. `shared` is what each hit has in common with the examples, and
        `own` what the examples have in common with themselves.
        """
        rows = zip(found, own.tolist(), scores.tolist(), keys.tolist(), shared.tolist(), strict=True)
        for hits, total, *row in rows:
            for score, key, part in zip(*row, strict=True):
                if score >= 0 and (close := closeness(part, total)) >= self.min_similarity:
                    hits.append((score, key, close))


def top_k(scores: Array, id_ranks: Array, k: int) -> Array:
    """Return the `k` documents with the highest scores, breaking ties by id. Skip negative scores."""
    floor = np.partition(scores, -k)[-k] if k < len(scores) else 0
    found = np.flatnonzero(scores >= max(floor, 0))
    return found[np.lexsort((id_ranks[found], -scores[found]))[:k]]
