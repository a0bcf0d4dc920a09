"""Finds a clause's best documents by Sp in one search, which fetches only their ids and scores."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import queries, search
from spsearch.bridge.ranking.by_ids.probes import is_whole
from spsearch.bridge.ranking.by_ids.ranked import Key, Scored
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json, dumps
from spsearch.index.query import listed
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.opensearch import LARGEST_K, OpenSearchEngine

SMALL = 5000
"""Documents. On arXiv abstracts, the script scores this many in the time that a window takes."""

_OF_EVERY_SEARCH = ("pit", "runtime_mappings", "derived", "timeout")


def answer(
    engine: OpenSearchEngine, asked: SearchRequest, resolved: Sequence[tuple[Json, Clause, Search | None]]
) -> Outcome:
    # Applications repeat a clause with other thresholds, which to Sp is the same clause.
    windows = {repr(each): _Window(engine, asked, each) for _, _, each in resolved if each}
    return search.answer(
        asked, [(node, clause, windows.get(repr(each))) for node, clause, each in resolved], "window"
    )


class _Window:
    """A `Ranked`. In a large index its best are those of the library's fast mode, and are not proved."""

    def __init__(self, engine: OpenSearchEngine, asked: SearchRequest, search: Search) -> None:
        self._engine, self._search, self._ask = engine, search, asked.ask
        self._shared = {key: asked.body[key] for key in _OF_EVERY_SEARCH if key in asked.body}
        self._found: dict[bytes, list[Scored]] = {}
        self.fields = engine.settings.text_fields

    def statistics(self) -> Statistics:
        return self._engine.plan(self._search).statistics

    def best(self, count: int, conditions: Sequence[Json]) -> list[Scored]:
        if (key := dumps([count, conditions])) not in self._found:
            is_large = self._engine.view.state.totals.documents > SMALL
            self._found[key] = self._best(count, conditions, fast=is_large and count <= LARGEST_K)
        return self._found[key]

    def among(self, keys: Collection[Key]) -> list[Scored]:
        return self._best(len(keys), [queries.matching(keys)], fast=False) if keys else []

    def guess(self, count: int, conditions: Sequence[Json]) -> None:
        return None

    def _best(self, count: int, conditions: Sequence[Json], *, fast: bool) -> list[Scored]:
        passing = [*conditions, *listed(self._search.filter)]
        narrowed = replace(self._search, k=count, filter={"bool": {"filter": passing}} if passing else None)
        plan = self._engine.plan(narrowed)
        if fast:
            ids = plan.view.id_field
            hits = self._hits(plan.fast_search() | {"docvalue_fields": [ids]}, count)
            if len(hits) == count:  # Or else few documents pass, and the rarer terms have missed some.
                return [Scored(("", hit["fields"][ids][0]), hit["_score"]) for hit in hits]
        ranked = (hit["sort"] for hit in self._hits(plan.sweep(0), count))
        return [Scored(("", id), float(np.float32(score))) for score, id in ranked]

    def _hits(self, body: Json, count: int) -> list[Json]:
        reply = self._ask(body | self._shared | {"size": count, "stored_fields": "_none_"})
        if not is_whole(reply):
            raise Fallback("Only some shards gave their best documents. Check the cluster's health.")
        return list(reply["hits"]["hits"])
