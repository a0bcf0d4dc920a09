"""Scores searches by `related`: a sparse dot product, times two factors of the document."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spsearch.embedded.kernels.threads import spread
from spsearch.embedded.related.factors import Factors
from spsearch.embedded.related.space import Space
from spsearch.embedded.scoring import Chunk, Hits, best_of
from spsearch.embedded.segments.postings import Array, Postings
from spsearch.measure.landmarks import Landmarks, Rows
from spsearch.measure.related import damping
from spsearch.measure.rounding import settle
from spsearch.measure.similarity import LIKE_A_COPY, closeness
from spsearch.model.statistics import TermSpace

_STEP = 4096  # Documents that a thread measures at once.
# With factors that lag, this many more hits are measured anew, and a cosine may be this much too low.
_MORE, _MORE_SHARE, _SLACK = 20, 0.25, 0.9


class Norms:
    """Measures documents by the snapshot's own statistics and landmarks."""

    def __init__(self, space: Space, landmarks: Array) -> None:
        self.space, self._places = space, landmarks

    @cached_property
    def landmarks(self) -> Landmarks:
        return Landmarks(self.space.rows(self._places))

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        numbers = self.space.numbers(terms)
        return self.landmarks.term_space(numbers, self.space.df[numbers])

    def measure(self, places: Array, *, parallel: bool = True) -> Array:
        """Return the inverse lengths and the dampings of the documents at these ascending places."""
        steps = [places[first : first + _STEP] for first in range(0, len(places), _STEP)]
        return np.hstack([np.empty((2, 0)), *(spread if parallel else map)(self._measure, steps)])

    def _measure(self, places: Array) -> Array:
        rows = self.space.rows(places)
        own = np.minimum(np.searchsorted(self._places, places), len(self._places) - 1)
        own[self._places[own] != places] = -1
        return np.stack([rows.inverse_lengths(), damping(self.landmarks.crowding(rows, own))])


class RelatedScorer:
    def __init__(self, norms: Norms, factors: Factors, *, exact: bool) -> None:
        self.space, self.factors, self.exact, self.norms = norms.space, factors, exact, norms
        self._scales = (factors.inverse_lengths * factors.dampings).astype(np.float32)

    def best(self, chunk: Chunk) -> list[Hits]:
        top = _top
        if chunk.compiled:
            from spsearch.embedded.related import pruning

            top = pruning.top
        queries, own = self.space.queries(chunk)
        k = chunk.wanted if self.exact else chunk.wanted + _MORE + int(chunk.wanted * _MORE_SHARE)
        floors = own * chunk.min_similarity * (LIKE_A_COPY if self.exact else _SLACK)
        found: list[Hits] = [[] for _ in chunk.searches]
        first, snapshot = 0, self.space.snapshot
        for side, segment in enumerate(snapshot.segments):
            part = slice(first, first + len(segment.keys))
            if segment.vocabulary:
                factors = self.factors.inverse_lengths[part], self.factors.dampings[part], self._scales[part]
                documents, products = top(
                    snapshot.postings[side],
                    self.space.cell_weights[side],
                    queries[side],
                    floors,
                    factors,
                    chunk.lengths[side],
                    segment.ranks,
                    min(k, len(segment.keys)),
                )
                self._collect(found, documents + first, products, own, chunk.min_similarity)
            first = part.stop
        return found

    def _collect(self, found: list[Hits], places: Array, products: Array, own: Array, least: float) -> None:
        factors, hit = self.factors, products >= 0
        inverse_lengths, dampings = factors.inverse_lengths[places], factors.dampings[places]
        if not self.exact:
            distinct, where = np.unique(places[hit], return_inverse=True)
            inverse_lengths[hit], dampings[hit] = self.norms.measure(distinct)[:, where]
        cosines = products * inverse_lengths
        columns = hit, settle(cosines * dampings), factors.keys[places], settle(cosines)
        for hits, total, *row in zip(found, own.tolist(), *(each.tolist() for each in columns), strict=True):
            for is_hit, score, key, cosine in zip(*row, strict=True):
                if is_hit and (close := closeness(cosine, total)) >= least:
                    hits.append((score, key, close))


def _top(
    postings: Postings,
    cell_weights: Array,
    queries: Rows,
    floors: Array,
    factors: tuple[Array, Array, Array],
    lengths: Array,
    ranks: Array,
    k: int,
) -> tuple[Array, Array]:
    """As `pruning.top`, by scoring every document with NumPy."""
    inverse_lengths, dampings, _ = factors
    documents, products = np.zeros((len(floors), k), np.int64), np.full((len(floors), k), -1.0)
    for row, floor in enumerate(floors):
        sums, hit, query = (
            np.zeros(len(lengths)),
            np.zeros(len(lengths), np.bool_),
            queries.part(row, row + 1),
        )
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
