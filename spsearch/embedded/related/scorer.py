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

# Outdated factors may misjudge a hit. So 25% more hits are then collected, plus 20, and the lowest cosine
# that is accepted drops to 0.9 of the one asked for.
_EXTRA_HITS, _EXTRA_SHARE, _SLACK = 20, 0.25, 0.9


class RelatedScorer:
    def __init__(self, space: VectorSpace, factors: Factors, *, exact: bool) -> None:
        """`exact` says that the factors were computed in this very snapshot."""
        self.space, self.snapshot, self.factors, self.exact = space, space.snapshot, factors, exact
        self._segments: list[WeightedSegment] = []
        for side, segment in enumerate(self.snapshot.segments):
            inverse_norms = self.snapshot.split(factors.inverse_norms)[side]
            dampings = self.snapshot.split(factors.dampings)[side]
            scales = (inverse_norms * dampings).astype(np.float32)
            arrays = space.cell_weights[side], inverse_norms, dampings, scales, segment.id_ranks
            self._segments.append(WeightedSegment(self.snapshot.postings[side], *arrays))

    def best(self, batch: Batch) -> list[Hits]:
        queries, own = self.space.queries(batch)
        k = batch.k if self.exact else batch.k + _EXTRA_HITS + int(batch.k * _EXTRA_SHARE)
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
        inverse_norms, dampings = self.factors.inverse_norms[documents], self.factors.dampings[documents]
        hit = products >= 0
        if not self.exact:
            distinct, where = np.unique(documents[hit], return_inverse=True)
            inverse_norms[hit], dampings[hit] = self.space.compute_factors(distinct)[:, where]
        cosines = products * inverse_norms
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
    """The kernel's twin, which scores every document. `search.NUMPY_SEARCHES` says why it exists."""
    documents, products = found
    postings, cell_weights, inverse_norms, dampings, _, id_ranks = segment
    for row, floor in enumerate(floors):
        sums, hit = np.zeros(len(lengths)), np.zeros(len(lengths), np.bool_)
        query = queries.part(row, row + 1)
        for t, weight in zip(query.terms.tolist(), query.weights.tolist(), strict=True):
            first, end = postings.term_start[t : t + 2]
            starts = postings.cell_start[first : end + 1]
            having = postings.cell_documents[starts[0] : starts[-1]]
            sums[having] += np.repeat(weight * cell_weights[first:end], np.diff(starts))
            hit[having] = True
        cosines = sums * inverse_norms
        hit &= (lengths > 0) & (cosines >= floor)
        best = top_k(np.where(hit, round_score(cosines * dampings), -1), id_ranks, documents.shape[1])
        documents[row, : len(best)], products[row, : len(best)] = best, sums[best]
