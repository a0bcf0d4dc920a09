"""Runs searches on a snapshot: chooses how to score each, merges the segments' hits, and fetches them."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, count, groupby, repeat
from math import fsum
from sqlite3 import Connection
from typing import NamedTuple

import numpy as np
import orjson

from spsearch.embedded import exhaustive, tables
from spsearch.embedded.postings import MOST_PRUNED_TERMS, Array, Postings
from spsearch.embedded.segment import Segment
from spsearch.embedded.snapshot import Snapshot
from spsearch.embedded.threads import spread
from spsearch.embedded.weights import Examples, own_score
from spsearch.measure.rounding import settle
from spsearch.measure.similarity import closeness
from spsearch.model.batches import batched
from spsearch.model.search import Match, Ranking, Search

UNCOMPILED = 10
"""Examples that a process scores with NumPy. Loading the kernels costs more than that many."""

_CHUNK = 16  # Searches in one call of a kernel: 1/16 of the index's batch, so no core waits long at its end.
_asked = count()
_Given = tuple[Postings, Postings, int, Examples]


class _Chunk(NamedTuple):
    """Searches with one filter, scored one way. Any that is not pruned goes alone."""

    searches: list[Search]
    lengths: list[Array]
    pruned: bool


class _Found(NamedTuple):
    """For each search, its own score, and the scores and keys of each segment's best hits."""

    own_scores: list[float]
    hits: list[list[tuple[float, int]]]


def run(connection: Connection, snapshot: Snapshot, searches: Sequence[Search]) -> list[Ranking]:
    compiled = _worth_compiling(searches)
    chunks = []
    for (where, only, pruned), alike in groupby(
        searches, lambda s: (tables.tag_ranges(s.where), s.only, _prunable(s))
    ):
        lengths, pruned = snapshot.lengths(connection, where, only), pruned and compiled
        chunks += [_Chunk(batch, lengths, pruned) for batch in batched(alike, _CHUNK if pruned else 1)]

    def score(chunk: _Chunk) -> _Found:
        return _pruned(snapshot, chunk) if chunk.pruned else _unpruned(snapshot, chunk, compiled)

    # This thread fetches one chunk's documents while the others score the next ones.
    scored = zip(chunks, spread(score, chunks), strict=True)
    return [
        each for chunk, found in scored for each in _rankings(connection, snapshot, chunk.searches, found)
    ]


def _worth_compiling(searches: Sequence[Search]) -> bool:
    """Not for a process that asks a few simple questions and ends, as the command line does."""
    asked = max((next(_asked) for _ in searches), default=0)
    return asked >= UNCOMPILED or any(len(search.examples) > 1 for search in searches)


def _prunable(search: Search) -> bool:
    return len(search.examples) == 1 and len(search.examples[0]) <= MOST_PRUNED_TERMS


def _pruned(snapshot: Snapshot, chunk: _Chunk) -> _Found:
    from spsearch.embedded.pruning import top

    k, least = max(map(_wanted, chunk.searches)), min(search.min_similarity for search in chunk.searches)
    found = _Found([0.0] * len(chunk.searches), [[] for _ in chunk.searches])
    for segment, lengths, given in _sides(snapshot, chunk):
        documents, scores, own_scores = top(
            *given, lengths, segment.ranks, min(k, len(lengths)), float(least)
        )
        for hits, row, keys in zip(
            found.hits, scores.tolist(), segment.keys[documents].tolist(), strict=True
        ):
            hits += [hit for hit in zip(row, keys, strict=True) if hit[0] >= 0]
        found.own_scores[:] = own_scores.tolist()
    return found


def _unpruned(snapshot: Snapshot, chunk: _Chunk, compiled: bool) -> _Found:
    (search,), found = chunk.searches, _Found([0.0], [[]])
    size = len(search.examples)
    for segment, lengths, given in _sides(snapshot, chunk):
        if compiled:
            from spsearch.embedded import kernels

            scores, own_scores = kernels.score_all(*given, 0, size), kernels.own_scores(*given).tolist()
        else:
            scores, own_scores = exhaustive.score_one(*given), [own_score(*given, 0)]
        scores[lengths == 0] = -1
        best = exhaustive.best(scores, segment.ranks, _wanted(search))
        found.hits[0] += zip(scores[best].tolist(), segment.keys[best].tolist(), strict=True)
        found.own_scores[0] = fsum(own_scores) / size
    return found


def _wanted(search: Search) -> int:
    return search.k + len(search.exclude)  # Exclusions go by id, once the hits are fetched.


def _sides(snapshot: Snapshot, chunk: _Chunk) -> Iterator[tuple[Segment, Array, _Given]]:
    """Yield each segment that has terms, its lengths, and what every way of scoring it is given."""
    vectors = [vector for search in chunk.searches for vector in search.examples]
    start = np.array([0, *accumulate(map(len, vectors))], np.int64)
    counts = np.fromiter(chain.from_iterable([vector.values() for vector in vectors]), np.int32, start[-1])
    numbers = [
        np.fromiter(
            map(segment.vocabulary.get, chain.from_iterable(vectors), repeat(-1)), np.int32, len(counts)
        )
        if segment.vocabulary
        else np.full(len(counts), -1, np.int32)
        for segment in snapshot.segments
    ]
    for side, segment in enumerate(snapshot.segments):
        if segment.vocabulary:
            examples = Examples(start, numbers[side], numbers[1 - side], counts)
            given = snapshot.postings[side], snapshot.postings[1 - side], snapshot.documents, examples
            yield segment, chunk.lengths[side], given


def _rankings(
    connection: Connection, snapshot: Snapshot, searches: Sequence[Search], found: _Found
) -> Iterator[Ranking]:
    columns = "key, id, " + ("document" if any(search.documents for search in searches) else "'{}'")
    keys = {key for hits in found.hits for _, key in hits}
    rows = {row[0]: row for row in tables.select(connection, columns + ", terms, counts", "key", keys)}
    for search, own, hits in zip(searches, *found, strict=True):
        ordered = sorted([(-score, rows[key][1].decode(), rows[key]) for score, key in hits])
        if search.exclude:
            ordered = [hit for hit in ordered if hit[1] not in search.exclude]
        matches = []
        for score, id, row in ordered[: search.k]:
            close = closeness(-score, settle(own))
            vector = tables.vector(*row[3:]) if search.detailed or close == 1 else None
            matches.append(Match(id, -score, close, orjson.loads(row[2]), vector))
        statistics = snapshot.statistics(set().union(*search.examples)) if search.detailed else None
        yield Ranking(matches, statistics=statistics)
