"""Finds the best hits by `related`: a sparse dot product, times two factors of the document."""

import numpy as np

from spsearch.embedded.kernels.threads import scratch
from spsearch.embedded.related.factors import Factors
from spsearch.embedded.related.space import VectorSpace, WeightedSegment
from spsearch.embedded.scoring import Batch, Hits, top_k
from spsearch.embedded.segments.postings import BLOCK
from spsearch.measure.rounding import round_score
from spsearch.measure.similarity import LIKE_A_COPY
from spsearch.model.arrays import Array, Rows

# With outdated factors, 20 + 25% more hits are collected, and a cosine may be 0.9 of its true value.
_MORE, _MORE_SHARE, _SLACK = 20, 0.25, 0.9


class RelatedScorer:
    def __init__(self, space: VectorSpace, factors: Factors, *, exact: bool) -> None:
        """`exact` says that the factors were measured in this very snapshot."""
        self.space, self.snapshot, self.factors, self.exact = space, space.snapshot, factors, exact
        self._segments: list[WeightedSegment] = []
        for side, segment in enumerate(self.snapshot.segments):
            inverse_lengths = self.snapshot.split(factors.inverse_lengths)[side]
            dampings = self.snapshot.split(factors.dampings)[side]
            scales = (inverse_lengths * dampings).astype(np.float32)
            arrays = space.cell_weights[side], inverse_lengths, dampings, scales, segment.ranks
            self._segments.append(WeightedSegment(self.snapshot.postings[side], *arrays))

    def best(self, batch: Batch) -> list[Hits]:
        queries, own = self.space.queries(batch)
        k = batch.k if self.exact else batch.k + _MORE + int(batch.k * _MORE_SHARE)
        floors = own * batch.min_similarity * (LIKE_A_COPY if self.exact else _SLACK)
        found, first = [Hits() for _ in batch.boosts], 0
        for segment, rows, lengths in zip(self._segments, queries, batch.lengths, strict=True):
            if len(segment.cell_weights):
                documents, products = _top(segment, rows, floors, lengths, k, batch.compiled)
                documents += first
                batch.collect(found, self.factors.keys[documents], *self._scores(documents, products), own)
            first += len(lengths)
        return found

    def _scores(self, documents: Array, products: Array) -> tuple[Array, Array]:
        """Return the scores and the cosines, from factors that are up to date."""
        inverse_lengths, dampings = self.factors.inverse_lengths[documents], self.factors.dampings[documents]
        hit = products >= 0
        if not self.exact:
            distinct, where = np.unique(documents[hit], return_inverse=True)
            inverse_lengths[hit], dampings[hit] = self.space.measure(distinct)[:, where]
        cosines = products * inverse_lengths
        return np.where(hit, round_score(cosines * dampings), -1), round_score(cosines)


def _top(
    segment: WeightedSegment, queries: Rows, floors: Array, lengths: Array, k: int, compiled: bool
) -> tuple[Array, Array]:
    """Return each query's `k` best documents and their dot products, unordered and padded with -1.

    A document is skipped if its length is 0, or its cosine is below the query's floor.
    """
    shape = len(floors), min(k, len(lengths))
    found = np.zeros(shape, np.int64), np.full(shape, -1.0)
    if compiled:
        from spsearch.embedded.related.pruning import search_each

        sums = scratch("sums", len(lengths) + BLOCK, np.int32)
        values = scratch("values", len(segment.cell_weights), float)
        search_each(segment, queries, floors, lengths, sums, values, found)
    else:
        _search_with_numpy(segment, queries, floors, lengths, found)
    return found


def _search_with_numpy(
    segment: WeightedSegment, queries: Rows, floors: Array, lengths: Array, found: tuple[Array, Array]
) -> None:
    """The kernel's twin, which scores every document. `search.UNCOMPILED` says why it exists."""
    documents, products = found
    postings, cell_weights, inverse_lengths, dampings, _, ranks = segment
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
        best = top_k(np.where(hit, round_score(cosines * dampings), -1), ranks, documents.shape[1])
        documents[row, : len(best)], products[row, : len(best)] = best, sums[best]
