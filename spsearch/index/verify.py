"""Checks an index against the pure-Python reference."""

import heapq
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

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
from spsearch.model.search import Match, Search
from spsearch.ranking.measures import Measure

TOLERANCE = 1e-6  # Relative. A server's scores are float32, good to 6e-8.
_K = 10
_NAMED = 5  # Wrong histograms that a report names.

_Scorer = Callable[[str, TermVector], Callable[[Record, float], float]]
"""Given a document, what scores it against an example. A score under the floor need not be exact."""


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

    def records() -> Iterator[Record]:
        for record in engine.scan():
            yield record
            if progress:
                progress(1)

    order, dice = measure.retriever, random.Random(seed)
    sample = _Lowest(queries, lambda record: -dice.random() if record.vector else None)
    landmarks = _Lowest(LANDMARKS, lambda record: sample_hash(record.id) if order == "related" else None)
    reference = Reference(landmarks.offer(sample.offer(record)).vector for record in records())
    problems = list(_histogram_problems(engine, reference))
    examples = sample.records()
    scorer = _SCORERS[order](reference, examples, landmarks.records())

    # Exhaustive search: every document against every example, keeping the best scores of each.
    best: list[list[float]] = [[] for _ in examples]
    for record in records():
        score = scorer(record.id, record.vector)
        for example, scores in zip(examples, best, strict=True):
            if record.id == example.id or example.vector.keys().isdisjoint(record.vector):
                continue
            if len(scores) < _K:
                heapq.heappush(scores, score(example, 0.0))
            else:
                heapq.heappushpop(scores, score(example, scores[0]))

    checks, matching = [], 0
    for example, scores in zip(examples, best, strict=True):
        search = Search([example.vector], _K, exclude=frozenset([example.id]), detailed=True, order=order)
        (ranking,) = engine.search([search])
        found = list(_checks(engine, scorer, example, search, ranking.matches))
        checks += found
        # Compared by score, since the reference's ties may fall either way in the last bit.
        pairs = zip((check.reference for check in found), sorted(scores, reverse=True), strict=False)
        if len(found) == len(scores) and all(_difference(*pair) <= TOLERANCE for pair in pairs):
            matching += 1
        elif ranking.exact:
            problems.append(f"The top {_K} for {example.id!r} differ from exhaustive search.")
    if measure.needs_weights:
        learned = _Learned(engine, measure, reference, landmarks.records())
        checks += [check for example in examples for check in learned.checks(example)]
        problems += [f"The signal {name!r} differs from the reference." for name in sorted(learned.wrong)]
    if wrong := sum(check.difference > TOLERANCE for check in checks):
        problems.append(f"{wrong} of {len(checks)} scores differ from the reference by over {TOLERANCE:g}.")
    return Verification(
        reference.size, len(reference.histograms), len(examples), tuple(checks), tuple(problems), matching
    )


class _Learned:
    """Checks each signal of each candidate against its naive twin, and the best hits' scores too."""

    def __init__(
        self, engine: Engine, measure: Measure, reference: Reference, landmarks: Sequence[Record]
    ) -> None:
        assert engine.settings.learned is not None
        self._engine, self._measure, self._learned = engine, measure, engine.settings.learned
        self._naive = NaiveSignals(reference, [record.vector for record in landmarks], self._learned)
        self.wrong: set[str] = set()

    def checks(self, example: Record) -> Iterator[ScoreCheck]:
        query = Query(self._measure.depth, self._measure, explain=True)
        search = query.search(Examples.of(example), frozenset())
        if not search or not (top := self._engine.search([search])[0]).matches:
            return
        records = [Record(match.id, match.document, match.vector or {}) for match in top.matches]
        expected = self._naive.values(example, records, [match.score for match in top.matches])
        candidates = Candidates(self._engine, search, top, self._learned)
        for signal in signals_of(self._learned):
            twin = np.array([each[signal.name] for each in expected], float)
            found = signal.compute(candidates, candidates.size)[: candidates.size]
            if not np.allclose(found, twin, TOLERANCE, TOLERANCE, equal_nan=True):
                self.wrong.add(signal.name)
        scores = dict(zip(candidates.ids, self._naive.scores(expected), strict=True))
        for hit in query.results(self._engine, [search])[0][:_K]:
            yield ScoreCheck(example.id, hit.id, None, hit.score, scores.get(hit.id, 0.0))


class _Lowest:
    """The records of a stream that draw the lowest numbers. The stream is in the order of the ids."""

    def __init__(self, size: int, draw: Callable[[Record], float | None]) -> None:
        self._size, self._draw, self._places = size, draw, count()
        self._heap: list[tuple[float, int, Record]] = []

    def offer(self, record: Record) -> Record:
        if (number := self._draw(record)) is not None:
            keep = heapq.heappush if len(self._heap) < self._size else heapq.heappushpop
            keep(self._heap, (-number, -next(self._places), record))
        return record

    def records(self) -> list[Record]:
        return sorted((record for *_, record in self._heap), key=lambda record: record.id)


def _by_sp(reference: Reference, examples: Sequence[Record], landmarks: Sequence[Record]) -> _Scorer:
    return lambda _, vector: lambda example, _: reference.sp(example.vector, vector)


def _by_related(reference: Reference, examples: Sequence[Record], landmarks: Sequence[Record]) -> _Scorer:
    related = Related(reference, {record.id: record.vector for record in landmarks})
    units = {example.id: reference.unit(example.vector) for example in examples}

    def scorer(id: str, vector: TermVector) -> Callable[[Record, float], float]:
        unit = reference.unit(vector)
        return lambda example, floor: related.score(units[example.id], id, unit, floor)

    return scorer


_SCORERS = {"sp": _by_sp, "related": _by_related}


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
        named = ", ".join(repr(term) for term in wrong[:_NAMED]) + (", …" if wrong[_NAMED:] else "")
        yield f"The histograms of {len(wrong):,} terms differ from a recount: {named}."


def _checks(
    engine: Engine, scorer: _Scorer, example: Record, search: Search, matches: Sequence[Match]
) -> Iterator[ScoreCheck]:
    ids = [match.id for match in matches]
    painless = (
        engine.script_scores(search, ids)
        if search.order == "sp" and isinstance(engine, ServerEngine)
        else None
    )
    for match in matches:
        script = None if painless is None else painless.get(match.id, 0.0)
        expected = scorer(match.id, match.vector or {})(example, 0.0)
        yield ScoreCheck(example.id, match.id, script, match.score, expected)


def _difference(a: float, b: float) -> float:
    return abs(a - b) / max(a, b) if a != b else 0.0
