"""Ranks one clause by an engine that is on the cluster, and so applies the filters itself, as the caller."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.ranking.by_ids import queries
from spsearch.bridge.ranking.by_ids.ranking import Key, Scored, as_scored
from spsearch.bridge.ranking.ranker import SearchRequest
from spsearch.cluster.wire import Json, dumps
from spsearch.index.query import listed
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.statistics import Statistics
from spsearch.opensearch import LARGEST_K, OpenSearchEngine
from spsearch.ranking.measures import Measure
from spsearch.ranking.pipeline import rank

SMALL = 5000
"""Documents. On arXiv abstracts, the script scores this many in the time that a fast search takes."""


class ServerRanking:
    """A `ClauseRanking`. With `fast`, Sp's best come from one search, and past `SMALL` are not proved."""

    def __init__(
        self, engine: OpenSearchEngine, request: SearchRequest, search: Search, measure: Measure, fast: bool
    ) -> None:
        self.measure, self.fields = measure, engine.settings.text_fields
        self._engine, self._request, self._search, self._fast = engine, request, search, fast
        self._found: dict[bytes, list[Scored]] = {}

    def statistics(self) -> Statistics:
        return self._engine.plan(self._search).statistics

    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        if conditions and not self._fast and self._request.body.keys() & {"runtime_mappings", "derived"}:
            raise Fallback("A search that defines its own fields is filtered only by Sp or through a mirror.")
        passing = [*conditions, *listed(self._search.filter)]
        if among is not None:
            passing.append(queries.matching(among))
        if (key := dumps([count, passing])) not in self._found:
            filter = {"bool": {"filter": passing}} if passing else None
            fast = self._fast and among is None and self._engine.view.state.totals.documents > SMALL
            search = replace(self._search, k=count, filter=filter, fast=fast, documents=False)
            (top,) = rank(self._engine, self.measure, [search], self._ids_by_sp if self._fast else None)
            self._found[key] = as_scored([("", match.id) for match in top.matches], top.matches)
        return self._found[key]

    def guess(self, count: int, conditions: Sequence[Json]) -> None:
        return None

    def matches(self, conditions: Sequence[Json]) -> Json:
        query: Json = self._engine.plan(self._search).sweep(0)["query"]  # No floor, so it has every match.
        return query

    def some_matches(self, enough: float, conditions: Sequence[Json]) -> None:
        return None

    def _ids_by_sp(self, searches: Sequence[Search]) -> list[TopDocs]:
        """A retriever that fetches only ids and scores, which is all that a window of plain Sp needs."""
        (search,) = searches
        plan = self._engine.plan(search)
        if search.fast and search.k <= LARGEST_K:
            id_field = plan.view.id_field
            hits = self._hits(plan.fast_search() | {"docvalue_fields": [id_field]}, search.k)
            if len(hits) == search.k:  # With fewer, the rarer terms may have missed some that pass.
                matches = [Match(hit["fields"][id_field][0], hit["_score"], 0, {}) for hit in hits]
                return [TopDocs(matches, exact=False)]
        sort_values = (hit["sort"] for hit in self._hits(plan.sweep(0), search.k))
        return [TopDocs([Match(id, score, 0, {}) for score, id in sort_values])]

    def _hits(self, body: Json, size: int) -> list[Json]:
        return list(self._request.probe(body | {"size": size, "stored_fields": "_none_"})["hits"]["hits"])
