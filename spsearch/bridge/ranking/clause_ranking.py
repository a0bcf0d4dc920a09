"""What a mirror or an engine on the cluster must tell about one clause, so that ids can take its place."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.id_queries import Key, Scored, disjunction, scores_query
from spsearch.bridge.ranking.point_in_time import first_scores
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import Measure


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
    def query_for_all(self, conditions: Sequence[Json]) -> Json:
        """Return a query for all the documents that `best` can return, which the cluster can count."""

    def best_unfiltered(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        """Return the best of all documents, without a request, if `count` of them are likely to pass.

        Some may be hidden from the caller, so nothing that depends on those may reach the caller.
        """
        return None

    def query_for_some(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        """Return a cheaper query for some of the matches, if over `enough` of those are likely to pass."""
        return None

    def replace_clause(
        self, best: Sequence[Scored], conditions: Sequence[Json], tail: Json | None = None
    ) -> None:
        """Make the clause score the `best`. The `tail` is a query for its other matches, which come last."""
        # The conditions decide a reranker's candidates, and so its scores.
        scored_by = self.clause, self.measure.name, conditions if self.measure.reranker else None
        best = first_scores(self.request, scored_by, best)
        self.clause.replace_with(disjunction([scores_query(best), tail] if tail else [scores_query(best)]))
