"""Ranks by ids with an engine that is on the cluster, and so filters, as the caller, by itself."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import queries, search
from spsearch.bridge.ranking.by_ids.ranked import Key, Scored, top
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json
from spsearch.index.query import listed
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.opensearch import OpenSearchEngine


def on_engine(
    engine: OpenSearchEngine, asked: SearchRequest, resolved: Sequence[tuple[Json, Clause, Search | None]]
) -> Outcome:
    measure = asked.measure or engine.settings.measure
    clauses = [
        (node, clause, _OnEngine(engine, each, measure) if each else None) for node, clause, each in resolved
    ]
    return search.answer(asked, clauses, "window")


@dataclass(frozen=True, slots=True)
class _OnEngine:
    engine: OpenSearchEngine
    search: Search
    measure: str

    @property
    def fields(self) -> Sequence[str]:
        return self.engine.settings.text_fields

    def statistics(self) -> Statistics:
        return self.engine.plan(self.search).statistics

    def best(self, count: int, conditions: Sequence[Json]) -> list[Scored]:
        passing = [*conditions, *listed(self.search.filter)]
        filtered = replace(self.search, filter={"bool": {"filter": passing}} if passing else None)
        return [Scored(("", id), score) for id, score in top(self.engine, filtered, self.measure, count)]

    def among(self, keys: Collection[Key]) -> list[Scored]:
        return self.best(len(keys), [queries.matching(keys)]) if keys else []

    def guess(self, count: int, conditions: Sequence[Json]) -> None:
        return None
