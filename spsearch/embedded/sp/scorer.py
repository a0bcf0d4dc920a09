"""Finds the best hits by Sp: with pruning where that is possible, and otherwise by scoring every document."""

from math import fsum
from operator import sub
from typing import Any, cast

import numpy as np

from spsearch.embedded.kernels.threads import scratch
from spsearch.embedded.scoring import Batch, ExampleTerms, Hits, top_k
from spsearch.embedded.segments.postings import BLOCK, MAX_PRUNED_TERMS, Postings
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.sp.weights import own_score, sp_of, weigh
from spsearch.measure.rounding import round_score
from spsearch.model.arrays import Array

_Inputs = tuple[Postings, Postings, Array, ExampleTerms]
"""What every function of Sp takes first: a segment's postings, the other's, the weight cache and examples."""
_Top = tuple[Array, Array, Array]
"""With a row for each search: its best documents, their scores, and its score with itself."""


class SpScorer:
    exact = True

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def best(self, batch: Batch) -> list[Hits]:
        top = _pruned if _can_prune(batch) else _exhaustive
        if top is _exhaustive and len(batch.boosts) > 1:
            return [hits for alone in batch.split() for hits in self.best(alone)]
        snapshot, found = self._snapshot, [Hits() for _ in batch.boosts]
        for side, segment in enumerate(snapshot.segments):
            postings, other = snapshot.postings[side], snapshot.postings[1 - side]
            if len(postings.cell_count):
                inputs = postings, other, snapshot.weight_cache, batch.examples[side]
                documents, scores, own = top(inputs, batch.lengths[side], segment.id_ranks, batch)
                batch.collect(found, segment.keys[documents], scores, scores, own)
        return found


def _can_prune(batch: Batch) -> bool:
    """The kernel takes one example for each search, with no more terms than its bounds can count."""
    start = batch.examples[0].start.tolist()
    longest = max(map(sub, start[1:], start))
    return batch.compiled and len(start) - 1 == len(batch.boosts) and longest <= MAX_PRUNED_TERMS


def _pruned(inputs: _Inputs, lengths: Array, id_ranks: Array, batch: Batch) -> _Top:
    from spsearch.embedded.sp.pruning import search_each

    bounds = scratch("sums", len(lengths) + BLOCK, np.int32)
    slots = scratch("slots", len(inputs[0].cell_count), np.uint32)
    k = min(batch.k, len(lengths))
    return search_each(*inputs, lengths, id_ranks, k, batch.min_similarity, bounds, slots)


def _exhaustive(inputs: _Inputs, lengths: Array, id_ranks: Array, batch: Batch) -> _Top:
    """The batch has only one search."""
    if batch.compiled:
        from spsearch.embedded.sp.exhaustive import score_all

        scores, own_scores = score_all(*inputs, np.array(batch.boosts[0], float))
        own = fsum(own_scores) / len(own_scores)
    else:
        scores, own = _score_all_with_numpy(*inputs)
    scores[lengths == 0] = -1
    best = top_k(scores, id_ranks, batch.k)[np.newaxis]
    return best, scores[best], np.array([round_score(own)])


def _score_all_with_numpy(
    postings: Postings, other: Postings, weight_cache: Array, examples: ExampleTerms
) -> tuple[Array, float]:
    """The twin of `exhaustive.score_all`, for a single example. `search.NUMPY_SEARCHES` says why."""
    # Python reads a single number from a memoryview several times faster than from an array.
    views = _viewed(postings), _viewed(other), cast(Array, weight_cache.data), _viewed(examples)
    cells, increments = weigh(*views, 0)
    lengths, start = np.diff(postings.document_start), views[0].cell_start
    accumulators = np.zeros(len(lengths), np.complex128)
    for cell, increment in zip(cells[1:].tolist(), increments[1:], strict=True):
        accumulators[postings.cell_documents[start[cell] : start[cell + 1]]] += increment
    scores = np.where(
        accumulators.real > 0, round_score(sp_of(accumulators, lengths + len(examples.terms))), -1.0
    )
    return scores, own_score(*views, 0)


def _viewed(arrays: Postings | ExampleTerms) -> Any:
    return type(arrays)(*map(memoryview, arrays))  # type: ignore[arg-type]
