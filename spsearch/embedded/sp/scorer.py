"""Chooses how to score each search by Sp."""

from collections.abc import Iterator, Sequence
from math import fsum
from operator import sub

import numpy as np

from spsearch.embedded.scoring import Chunk, Examples, Hits, best_of
from spsearch.embedded.segments.postings import MOST_PRUNED_TERMS, Array, Postings
from spsearch.embedded.segments.segment import Segment
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.sp import plain
from spsearch.measure.rounding import settle
from spsearch.measure.similarity import closeness

_Arguments = tuple[Postings, Postings, Array, Examples]


class SpScorer:
    exact = True

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def best(self, chunk: Chunk) -> list[Hits]:
        if chunk.compiled and _prunable(chunk):
            return self._pruned(chunk)
        if len(chunk.searches) == 1:
            return [self._exhaustive(chunk)]
        return [hits for alone in chunk.split() for hits in self.best(alone)]

    def _pruned(self, chunk: Chunk) -> list[Hits]:
        from spsearch.embedded.sp.pruning import top

        found: list[Hits] = [[] for _ in chunk.searches]
        for segment, lengths, arguments in self._segments(chunk):
            documents, scores, own = top(
                *arguments, lengths, segment.ranks, min(chunk.wanted, len(lengths)), chunk.min_similarity
            )
            rows = zip(found, scores.tolist(), segment.keys[documents].tolist(), own.tolist(), strict=True)
            for hits, *row in rows:
                hits += _hits(*row)
        return found

    def _exhaustive(self, chunk: Chunk) -> Hits:
        size, hits = len(chunk.searches[0].examples), Hits()
        for segment, lengths, arguments in self._segments(chunk):
            if chunk.compiled:
                from spsearch.embedded.sp import exhaustive

                own = fsum(exhaustive.own_scores(*arguments)) / size
                boosts = chunk.searches[0].boosts
                scores = (
                    _boosted_mean(arguments, boosts) if boosts else exhaustive.score_all(*arguments, 0, size)
                )
            else:
                scores, own = plain.score_one(*arguments)
            scores[lengths == 0] = -1
            best = best_of(scores, segment.ranks, chunk.wanted)
            hits += _hits(scores[best].tolist(), segment.keys[best].tolist(), own)
        return hits

    def _segments(self, chunk: Chunk) -> Iterator[tuple[Segment, Array, _Arguments]]:
        """Yield each segment that has terms, its lengths, and the scoring functions' first arguments."""
        snapshot = self._snapshot
        for side, examples in enumerate(chunk.examples):
            if snapshot.segments[side].vocabulary:
                arguments = snapshot.postings[side], snapshot.postings[1 - side], snapshot.weights, examples
                yield snapshot.segments[side], chunk.lengths[side], arguments


def _boosted_mean(arguments: _Arguments, boosts: Sequence[float]) -> Array:
    from spsearch.embedded.sp.exhaustive import score_all

    mean = np.array(-1.0)
    for row, boost in enumerate(boosts):
        scores = score_all(*arguments, row, row + 1)
        mean = np.where(scores < 0, mean, np.maximum(mean, 0) + scores * (boost / len(boosts)))
    return mean


def _prunable(chunk: Chunk) -> bool:
    start = chunk.examples[0].start.tolist()
    return len(start) - 1 == len(chunk.searches) and max(map(sub, start[1:], start)) <= MOST_PRUNED_TERMS


def _hits(scores: list[float], keys: list[int], own: float) -> Hits:
    own = settle(own)
    return [
        (score, key, closeness(score, own)) for score, key in zip(scores, keys, strict=True) if score >= 0
    ]
