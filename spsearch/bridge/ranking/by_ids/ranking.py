"""What is asked of whatever ranks the documents for one clause: a mirror, or an engine on the cluster."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from spsearch.cluster.wire import Json
from spsearch.model.search import Match
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import Measure

Key = tuple[str, str]
"""A document's index and id. The index is empty where there is only one."""


class Scored(NamedTuple):
    key: Key
    score: float


class ClauseRanking(Protocol):
    """A list of documents is best first, and is shorter than `count` only if there are no more."""

    @property
    def measure(self) -> Measure: ...

    @property
    def fields(self) -> Sequence[str]: ...

    def statistics(self) -> Statistics:
        """Return the statistics of the examples' terms."""

    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        """Return the best of the documents that pass the conditions, and that the caller may see."""

    def guess(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        """Return the best of all documents, without a request, if `count` of them are likely to pass.

        Some may be hidden from the caller, so nothing that depends on those may reach the caller.
        """

    def matches(self, conditions: Sequence[Json]) -> Json:
        """Return a query for all the documents that `best` can return, which the cluster can count."""

    def some_matches(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        """Return a cheaper query for some of the matches, if over `enough` of those are likely to pass."""


def as_scored(keys: Sequence[Key], matches: Sequence[Match]) -> list[Scored]:
    """Round the scores to float32 as a server will, so that we see the same ties."""
    scores = np.array([match.score for match in matches], np.float32).tolist()
    return list(map(Scored, keys, scores))
