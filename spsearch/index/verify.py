"""Checks an index against the pure-Python reference."""

import heapq
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spsearch.measure.reference import Reference
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.engine import Engine, Progress, ServerEngine
from spsearch.model.search import Match, Search

TOLERANCE = 1e-6  # Relative. A server's scores are float32, good to 6e-8.
_K = 10
_NAMED = 5  # Wrong histograms that a report names.


@dataclass(frozen=True, slots=True)
class ScoreCheck:
    """One hit's score, computed each way. `painless` is None where there is no server."""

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

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def largest_difference(self) -> float:
        return max((check.difference for check in self.scores), default=0.0)


def verify(engine: Engine, queries: int, seed: int, progress: Progress | None) -> Verification:
    def records() -> Iterator[Record]:
        for record in engine.scan():
            yield record
            if progress:
                progress(1)

    sample = _Sample(queries, seed)
    reference = Reference(sample.offer(record).vector for record in records())
    problems = list(_histogram_problems(engine, reference))
    examples = sample.records()

    # Exhaustive search: every document against every example, keeping the best scores of each.
    best: list[list[float]] = [[] for _ in examples]
    for record in records():
        for example, scores in zip(examples, best, strict=True):
            if record.id != example.id and not example.vector.keys().isdisjoint(record.vector):
                keep = heapq.heappush if len(scores) < _K else heapq.heappushpop
                keep(scores, reference.sp(example.vector, record.vector))

    checks = []
    for example, scores in zip(examples, best, strict=True):
        search = Search([example.vector], _K, exclude=frozenset([example.id]), detailed=True)
        found = list(_checks(engine, reference, example, search, engine.search([search])[0].matches))
        checks += found
        # Compared by score, since the reference's ties may fall either way in the last bit.
        pairs = zip((check.reference for check in found), sorted(scores, reverse=True), strict=False)
        if len(found) != len(scores) or any(_difference(*pair) > TOLERANCE for pair in pairs):
            problems.append(f"The top {_K} for {example.id!r} differ from exhaustive search.")
    if wrong := sum(check.difference > TOLERANCE for check in checks):
        problems.append(f"{wrong} of {len(checks)} scores differ from the reference by over {TOLERANCE:g}.")
    return Verification(reference.size, len(reference.tally), len(examples), tuple(checks), tuple(problems))


class _Sample:
    """An even, seeded sample of a stream's non-empty records."""

    def __init__(self, size: int, seed: int) -> None:
        self._size, self._random = size, random.Random(seed)
        self._heap: list[tuple[float, str, Record]] = []

    def offer(self, record: Record) -> Record:
        if record.vector:
            keep = heapq.heappush if len(self._heap) < self._size else heapq.heappushpop
            keep(self._heap, (self._random.random(), record.id, record))
        return record

    def records(self) -> list[Record]:
        return sorted((record for *_, record in self._heap), key=lambda record: record.id)


def _histogram_problems(engine: Engine, reference: Reference) -> Iterator[str]:
    info, totals = engine.info(), engine.statistics([])
    if info.drift:
        yield f"The index has drifted: {info.drift}."
    if totals.documents != reference.size:
        yield f"N is stored as {totals.documents:,}, and there are {reference.size:,} documents."
    if info.terms != len(reference.tally):
        yield f"{info.terms:,} histograms are stored, and the documents have {len(reference.tally):,} terms."
    wrong = []
    for terms in batched(reference.tally, 10_000):
        stored = engine.statistics(terms).histograms
        wrong += [t for t in terms if t not in stored or stored[t].cells != dict(reference.tally[t])]
    if wrong:
        named = ", ".join(repr(term) for term in wrong[:_NAMED]) + (", …" if wrong[_NAMED:] else "")
        yield f"The histograms of {len(wrong):,} terms differ from a recount: {named}."


def _checks(
    engine: Engine, reference: Reference, example: Record, search: Search, matches: Sequence[Match]
) -> Iterator[ScoreCheck]:
    ids = [match.id for match in matches]
    painless = engine.script_scores(search, ids) if isinstance(engine, ServerEngine) else None
    for match in matches:
        script = None if painless is None else painless.get(match.id, 0.0)
        expected = reference.sp(example.vector, match.vector or {})
        yield ScoreCheck(example.id, match.id, script, match.score, expected)


def _difference(a: float, b: float) -> float:
    return abs(a - b) / max(a, b) if a != b else 0.0
