"""Turns the signals into scores."""

from collections.abc import Sequence

import numpy as np

from spsearch.measure.learned.candidates import Candidates
from spsearch.measure.learned.signals import Signal, signals_of
from spsearch.model.arrays import Array
from spsearch.model.engine import Engine
from spsearch.model.learned import Learned
from spsearch.model.results import Part
from spsearch.model.search import Match, Search, TopDocs

DEPTH = 100
"""`learned` reorders this many of the best hits of `related`."""
BASE = 1.0
"""Every candidate starts from this score. The hits beyond the depth get scores between it and 0."""

_DECIMALS = 9  # Engines add in different orders. Rounded, equal scores tie, and ties go by id.


def signal_values(candidates: Candidates, signals: Sequence[Signal]) -> Array:
    """Return a row for each candidate and a column for each signal, less the column's mean.

    Several examples give the mean of their values. A value that is missing, as for a document with no date,
    counts as the mean of the others, and so neither helps nor harms.
    """
    values = np.zeros((candidates.size, len(signals)))
    for example in candidates.example_rows:
        for column, signal in enumerate(signals):
            found = signal.compute(candidates, example)[: candidates.size]
            if (known := np.isfinite(found)).any():
                values[known, column] += found[known] - found[known].mean()
    return values / len(candidates.example_rows)


def shares(values: Array, weights: Array) -> Array:
    """Return what each signal adds to each candidate's score: its lead over that signal's worst candidate."""
    weighted = values * weights
    lead: Array = weighted - weighted.min(axis=0)
    return lead


def scores(values: Array, weights: Array) -> Array:
    total: Array = np.round(BASE + shares(values, weights).sum(axis=1), _DECIMALS)
    return total


def rerank(engine: Engine, search: Search, top: TopDocs) -> list[Match]:
    learned = engine.settings.learned
    assert learned is not None  # The pipeline has refused an index that has learned nothing.
    return rerank_by(learned, frozenset(), engine, search, top)


def rerank_by(
    learned: Learned, hidden: frozenset[str], engine: Engine, search: Search, top: TopDocs
) -> list[Match]:
    """The links from and to the `hidden` documents do not vote."""
    signals = [signal for signal in signals_of(learned) if learned.weights.get(signal.name)]
    weights = np.array([learned.weights[signal.name] for signal in signals])
    values = signal_values(Candidates(engine, search, top, learned).hiding(hidden), signals)
    matches = [
        match._replace(score=score)
        for match, score in zip(top.matches, scores(values, weights).tolist(), strict=True)
    ]
    if not search.explain:
        return matches
    return [
        match._replace(parts=_parts(signals, weights.tolist(), row))
        for match, row in zip(matches, shares(values, weights).tolist(), strict=True)
    ]


def _parts(signals: Sequence[Signal], weights: Sequence[float], row: Sequence[float]) -> tuple[Part, ...]:
    parts = [
        Part(signal.name, 0, 0, 0, 0, weight, share, signal.favours(weight))
        for signal, weight, share in zip(signals, weights, row, strict=True)
    ]
    base = Part("base", 0, 0, 0, 0, BASE, BASE, f"is among the best {DEPTH} by related")
    return (*sorted(parts, key=lambda part: -part.share), base)
