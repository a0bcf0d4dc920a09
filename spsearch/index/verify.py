"""Checks an index against the pure-Python reference."""

import heapq
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from spsearch.index.query import Examples, Query
from spsearch.measure.landmarks import LANDMARKS, sample_hash
from spsearch.measure.learned.candidates import Candidates
from spsearch.measure.learned.reference import NaiveSignals
from spsearch.measure.learned.signals import signals_of
from spsearch.measure.reference import Reference, Related
from spsearch.model.batches import batched
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Engine, Progress, ServerEngine
from spsearch.model.search import Search
from spsearch.ranking.measures import Measure

TOLERANCE = 1e-6  # Relative. A server's scores are float32, good to 6e-8.
_K = 10
_TERMS_SHOWN = 5  # How many of the terms with a wrong histogram a report names.


@dataclass(frozen=True, slots=True)
class ScoreCheck:
    """One hit's score, computed each way. `painless` is None where no script scores it."""

    query: str
    hit: str
    painless: float | None
    reranked: float
    reference: float

    @property
    def difference(self) -> float:
        scores = [self.reranked] if self.painless is None else [self.reranked, self.painless]
        return max(_difference(score, self.reference) for score in scores)


@dataclass(frozen=True, slots=True)
class Verification:
    documents: int
    histograms: int
    queries: int
    scores: tuple[ScoreCheck, ...]
    problems: tuple[str, ...]
    matching: int = 0
    """The queries whose top hits are those of exhaustive search. An approximate one need not be."""

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def largest_difference(self) -> float:
        return max((check.difference for check in self.scores), default=0.0)


def verify(
    engine: Engine, measure: Measure, queries: int, seed: int, progress: Progress | None
) -> Verification:
    if (mirror := engine.info().mirror) and mirror.reason:
        return Verification(mirror.documents, 0, 0, (), (mirror.reason,))
    return _Verifier(engine, measure, queries, seed, progress).run()


class _Verifier:
    """One pass over the documents recounts them and draws the examples. A second searches exhaustively."""

    def __init__(
        self, engine: Engine, measure: Measure, queries: int, seed: int, progress: Progress | None
    ) -> None:
        self._engine, self._measure, self._progress = engine, measure, progress
        self._checks: list[ScoreCheck] = []
        self._problems: list[str] = []
        by_related, generator = measure.retriever == "related", random.Random(seed)
        examples = _Sample(queries, lambda record: -generator.random() if record.vector else None)
        landmarks = _Sample(LANDMARKS, lambda record: sample_hash(record.id) if by_related else None)
        self._reference = Reference(landmarks.offer(examples.offer(each)).vector for each in self._scan())
        self._examples = examples.records()
        self._landmarks = {record.id: record.vector for record in landmarks.records()}
        self._related = Related(self._reference, self._landmarks) if by_related else None

    def run(self) -> Verification:
        checks, problems, reference = self._checks, self._problems, self._reference
        problems += _histogram_problems(self._engine, reference)
        matching = sum(map(self._check_top_hits, self._examples, self._exhaustive_search()))
        if self._measure.needs_weights:
            self._check_learned()
        if wrong := sum(check.difference > TOLERANCE for check in checks):
            problems.append(
                f"{wrong} of {len(checks)} scores differ from the reference by over {TOLERANCE:g}."
            )
        terms, queries = len(reference.histograms), len(self._examples)
        return Verification(reference.size, terms, queries, tuple(checks), tuple(problems), matching)

    def _scan(self) -> Iterator[Record]:
        for record in self._engine.scan():
            yield record
            if self._progress:
                self._progress(1)

    def _prepared(self, vector: TermVector) -> Mapping[str, Any]:
        """Return what `_score` takes: the counts for Sp, and a unit vector for `related`."""
        return self._reference.unit(vector) if self._related else vector

    def _score(self, example: Mapping[str, Any], id: str, hit: Mapping[str, Any], floor: float = 0) -> float:
        """A score under the floor need not be exact."""
        if self._related:
            return self._related.score(example, id, hit, floor)
        return self._reference.sp(example, hit)

    def _exhaustive_search(self) -> list[list[float]]:
        """Score every document against every example, and return the best scores of each example."""
        prepared = [self._prepared(example.vector) for example in self._examples]
        heaps: list[list[float]] = [[] for _ in self._examples]
        for record in self._scan():
            hit = self._prepared(record.vector)
            for example, query, best in zip(self._examples, prepared, heaps, strict=True):
                if record.id == example.id or query.keys().isdisjoint(hit):
                    continue
                if len(best) < _K:
                    heapq.heappush(best, self._score(query, record.id, hit))
                else:
                    heapq.heappushpop(best, self._score(query, record.id, hit, floor=best[0]))
        return [sorted(best, reverse=True) for best in heaps]

    def _check_top_hits(self, example: Record, best: list[float]) -> bool:
        """Check the score of each top hit, and return whether they are the hits of exhaustive search."""
        retriever, query = self._measure.retriever, self._prepared(example.vector)
        search = Search(
            [example.vector], _K, exclude=frozenset([example.id]), detailed=True, measure=retriever
        )
        (top,) = self._engine.search([search])
        painless, scores = None, []
        if retriever == "sp" and isinstance(self._engine, ServerEngine):
            painless = self._engine.script_scores(search, [match.id for match in top.matches])
        for match in top.matches:
            scores.append(self._score(query, match.id, self._prepared(match.vector or {})))
            script = None if painless is None else painless.get(match.id, 0.0)
            self._checks.append(ScoreCheck(example.id, match.id, script, match.score, scores[-1]))
        # Compared by score, since the reference's ties may fall either way in the last bit.
        agree = len(scores) == len(best) and all(each <= TOLERANCE for each in map(_difference, scores, best))
        if top.exact and not agree:
            self._problems.append(f"The top {_K} for {example.id!r} differ from exhaustive search.")
        return agree

    def _check_learned(self) -> None:
        """Check each signal of each candidate against its naive version, and the best hits' scores too."""
        engine, learned, wrong = self._engine, self._engine.settings.learned, set()
        assert learned is not None
        naive = NaiveSignals(self._reference, list(self._landmarks.values()), learned)
        query = Query(self._measure.depth, self._measure, explain=True)
        for example in self._examples:
            search = query.search(Examples.of(example))
            if not search or not (top := engine.search([search])[0]).matches:
                continue
            records = [Record(match.id, match.document, match.vector or {}) for match in top.matches]
            expected = naive.values(example, records, [match.score for match in top.matches])
            candidates = Candidates(engine, search, top, learned)
            for signal in signals_of(learned):
                found = signal.compute(candidates, candidates.size)[: candidates.size]
                wanted = np.array([each[signal.name] for each in expected], float)
                if not np.allclose(found, wanted, TOLERANCE, TOLERANCE, equal_nan=True):
                    wrong.add(signal.name)
            scores = dict(zip(candidates.ids, naive.scores(expected), strict=True))
            for hit in query.results(engine, [search])[0][:_K]:
                self._checks.append(ScoreCheck(example.id, hit.id, None, hit.score, scores.get(hit.id, 0.0)))
        self._problems += [f"The signal {name!r} differs from the reference." for name in sorted(wrong)]


class _Sample:
    """Keeps the `size` records with the lowest `key`, and the first in a tie. A key of None skips one."""

    def __init__(self, size: int, key: Callable[[Record], float | None]) -> None:
        self._size, self._key, self._positions = size, key, count()
        self._heap: list[tuple[float, int, Record]] = []

    def offer(self, record: Record) -> Record:
        if (number := self._key(record)) is not None:
            keep = heapq.heappush if len(self._heap) < self._size else heapq.heappushpop
            keep(self._heap, (-number, -next(self._positions), record))
        return record

    def records(self) -> list[Record]:
        return sorted((record for *_, record in self._heap), key=lambda record: record.id)


def _histogram_problems(engine: Engine, reference: Reference) -> Iterator[str]:
    info, totals = engine.info(), engine.statistics([])
    if info.drift:
        yield f"The index has drifted: {info.drift}."
    if totals.documents != reference.size:
        yield f"N is stored as {totals.documents:,}, and there are {reference.size:,} documents."
    if info.terms != len(reference.histograms):
        counted = len(reference.histograms)
        yield f"{info.terms:,} histograms are stored, and the documents have {counted:,} terms."
    wrong = []
    for terms in batched(reference.histograms, 10_000):
        stored = engine.statistics(terms).histograms
        wrong += [t for t in terms if t not in stored or stored[t].cells != dict(reference.histograms[t])]
    if wrong:
        named = ", ".join(repr(term) for term in wrong[:_TERMS_SHOWN]) + (
            ", …" if wrong[_TERMS_SHOWN:] else ""
        )
        yield f"The histograms of {len(wrong):,} terms differ from a recount: {named}."


def _difference(a: float, b: float) -> float:
    return abs(a - b) / max(a, b) if a != b else 0.0
