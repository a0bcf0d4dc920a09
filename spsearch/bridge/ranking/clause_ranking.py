"""What a mirror or an engine on the cluster must tell about one clause, so that ids can take its place."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

from cachetools import LRUCache

from spsearch.bridge.caller import identity
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.id_queries import Key, Scored, any_match, scoring
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import Measure

_MAX_PINNED = 200_000  # Scores. A thousand cursors with a window each: about 40 MB.

_lock = threading.Lock()
_pinned = LRUCache[Hashable, dict[Key, float]](_MAX_PINNED, lambda scores: len(scores) + 1)


@dataclass
class ClauseRanking(ABC):
    """A list of documents is best first, and is shorter than `count` only if there are no more."""

    request: SearchRequest
    clause: Clause
    search: Search
    """Its `filter` is for the cluster, which applies it with the conditions."""
    measure: Measure
    text_fields: Sequence[str]

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the statistics of the examples' terms."""

    @abstractmethod
    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        """Return the best of the documents that pass the conditions, and that the caller may see."""

    @abstractmethod
    def matches(self, conditions: Sequence[Json]) -> Json:
        """Return a query for all the documents that `best` can return, which the cluster can count."""

    def guess(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        """Return the best of all documents, without a request, if `count` of them are likely to pass.

        Some may be hidden from the caller, so nothing that depends on those may reach the caller.
        """
        return None

    def some_matches(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        """Return a cheaper query for some of the matches, if over `enough` of those are likely to pass."""
        return None

    def replace_clause(self, best: Sequence[Scored], tail: Json | None = None) -> None:
        """Make the clause score the `best`. The `tail` is a query for its other matches, which come last."""
        if isinstance(pit := self.request.body.get("pit"), dict):
            cursor = repr((pit.get("id"), self.measure.name, self.clause))
            best = _pin((identity(), hash(cursor)), best)
        self.clause.replace_with(any_match([scoring(best), tail] if tail else [scoring(best)]))


def _pin(cursor: Hashable, found: Sequence[Scored]) -> list[Scored]:
    """Return the documents with the scores that a point in time's first page gave them.

    Every write to the index moves all scores a little, while `search_after` holds the last one that was seen.
    """
    with _lock:
        scores = dict(found) | _pinned.get(cursor, {})
        if len(scores) < _MAX_PINNED:
            _pinned[cursor] = scores
    return sorted((Scored(key, scores[key]) for key, _ in found), key=lambda each: -each.score)
