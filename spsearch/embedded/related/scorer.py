"""Scores searches by `related`: a sparse dot product, times two factors of the document."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spsearch.embedded.kernels.threads import spread
from spsearch.embedded.related.factors import Factors
from spsearch.embedded.related.space import Space, WeightedSegment
from spsearch.embedded.scoring import Chunk, Hits, best_of
from spsearch.embedded.segments.postings import Array
from spsearch.measure.landmarks import Landmarks, Rows
from spsearch.measure.related import damping
from spsearch.measure.rounding import settle
from spsearch.measure.similarity import LIKE_A_COPY, closeness
from spsearch.model.statistics import TermSpace

_STEP = 4096  # Documents that a thread measures at once.
# With outdated factors, 20 + 25% more hits are collected, and a cosine may be 0.9 of its true value.
_MORE, _MORE_SHARE, _SLACK = 20, 0.25, 0.9


class Norms:
    """Computes documents' lengths and crowding, from one snapshot's statistics and landmarks."""

    def __init__(self, space: Space, landmarks: Array) -> None:
        self.space, self._landmark_numbers = space, landmarks

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.space.rows(self._landmark_numbers))

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        numbers = self.space.numbers(terms)
        return self.landmarks.term_space(numbers, self.space.df[numbers])

    def measure(self, documents: Array, *, parallel: bool = True) -> Array:
        """Return the inverse lengths and the dampings of the documents with these ascending numbers."""
        steps = [documents[first : first + _STEP] for first in range(0, len(documents), _STEP)]
        return np.hstack([np.empty((2, 0)), *(spread if parallel else map)(self._measure, steps)])

    def _measure(self, documents: Array) -> Array:
        rows = self.space.rows(documents)
        landmarks = self._landmark_numbers
        own = np.minimum(np.searchsorted(landmarks, documents), len(landmarks) - 1)
        own[landmarks[own] != documents] = -1
        return np.stack([rows.inverse_lengths(), damping(self.landmarks.crowding(rows, own))])


class RelatedScorer:
    def __init__(self, norms: Norms, factors: Factors, *, exact: bool) -> None:
        self.space, self.factors, self.exact, self.norms = norms.space, factors, exact, norms
        snapshot, self._segments = self.space.snapshot, list[tuple[int, WeightedSegment]]()
        for side, segment in enumerate(snapshot.segments):
            first = side * len(snapshot.segments[0].keys)
            own = [
                each[first : first + len(segment.keys)]
                for each in (factors.inverse_lengths, factors.dampings)
            ]
            arrays = self.space.cell_weights[side], *own, (own[0] * own[1]).astype(np.float32), segment.ranks
            self._segments.append((first, WeightedSegment(snapshot.postings[side], *arrays)))

    def best(self, chunk: Chunk) -> list[Hits]:
        top = _top
        if chunk.compiled:
            from spsearch.embedded.related import pruning

            top = pruning.top
        queries, own = self.space.queries(chunk)
        k = chunk.wanted if self.exact else chunk.wanted + _MORE + int(chunk.wanted * _MORE_SHARE)
        floors = own * chunk.min_similarity * (LIKE_A_COPY if self.exact else _SLACK)
        found: list[Hits] = [[] for _ in chunk.searches]
        for (first, segment), rows, lengths in zip(self._segments, queries, chunk.lengths, strict=True):
            if len(segment.cell_weights):
                documents, products = top(segment, rows, floors, lengths, min(k, len(lengths)))
                self._collect(found, documents + first, products, own, chunk.min_similarity)
        return found

    def _collect(self, found: list[Hits], numbers: Array, products: Array, own: Array, least: float) -> None:
        factors, hit = self.factors, products >= 0
        inverse_lengths, dampings = factors.inverse_lengths[numbers], factors.dampings[numbers]
        if not self.exact:
            distinct, where = np.unique(numbers[hit], return_inverse=True)
            inverse_lengths[hit], dampings[hit] = self.norms.measure(distinct)[:, where]
        cosines = products * inverse_lengths
        columns = hit, settle(cosines * dampings), factors.keys[numbers], settle(cosines)
        for hits, total, *row in zip(found, own.tolist(), *(each.tolist() for each in columns), strict=True):
            for is_hit, score, key, cosine in zip(*row, strict=True):
                if is_hit and (close := closeness(cosine, total)) >= least:
                    hits.append((score, key, close))


def _top(
    segment: WeightedSegment, queries: Rows, floors: Array, lengths: Array, k: int
) -> tuple[Array, Array]:
    """The NumPy twin of `pruning.top`, which scores every document. See `search.UNCOMPILED`."""
    postings, cell_weights, inverse_lengths, dampings, _, ranks = segment
    documents, products = np.zeros((len(floors), k), np.int64), np.full((len(floors), k), -1.0)
    for row, floor in enumerate(floors):
        sums, hit = np.zeros(len(lengths)), np.zeros(len(lengths), np.bool_)
        query = queries.part(row, row + 1)
        for t, weight in zip(query.terms.tolist(), query.weights.tolist(), strict=True):
            first, end = postings.term_start[t : t + 2]
            starts = postings.cell_start[first : end + 1]
            having = postings.cell_documents[starts[0] : starts[-1]]
            sums[having] += np.repeat(weight * cell_weights[first:end], np.diff(starts))
            hit[having] = True
        cosines = sums * inverse_lengths
        hit &= (lengths > 0) & (cosines >= floor)
        best = best_of(np.where(hit, settle(cosines * dampings), -1), ranks, k)
        documents[row, : len(best)], products[row, : len(best)] = best, sums[best]
    return documents, products
