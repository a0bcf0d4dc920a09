"""What is asked of whatever ranks the documents for one clause."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from spsearch.cluster.wire import Json
from spsearch.model.engine import Engine
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.ranking import pipeline
from spsearch.ranking.measures import MEASURES

Key = tuple[str, str]
"""A document's index and id. The index is empty where there is only one."""


class Scored(NamedTuple):
    key: Key
    score: float


class Ranked(Protocol):
    """Each list is best first, and is shorter than `count` only if there are no more."""

    @property
    def fields(self) -> Sequence[str]: ...

    def statistics(self) -> Statistics:
        """Of the examples' terms."""

    def best(self, count: int, conditions: Sequence[Json]) -> list[Scored]:
        """Return the best among the documents that pass, and that the caller may see."""

    def among(self, keys: Collection[Key]) -> list[Scored]:
        """Score those of these documents that match."""

    def guess(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        """Return the best of all documents, if that takes no request and enough of them may well pass.

        Some may be hidden from the caller, so nothing that depends on those may reach the caller.
        """


def top(engine: Engine, search: Search, measure: str, count: int) -> list[tuple[str, float]]:
    """Return the engine's own ids, with the scores as a server will keep them."""
    (ranked,) = pipeline.rank(engine, MEASURES[measure], [replace(search, k=count, documents=False)])
    found = [(match.id, match.score) for match in ranked.matches]
    scores = np.array([score for _, score in found], np.float32).tolist()
    return [(id, score) for (id, _), score in zip(found, scores, strict=True)]
