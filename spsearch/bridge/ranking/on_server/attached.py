"""Takes a search of an attached or created index from its examples to its reply, by the script or by ids."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt.ordering import is_boosted
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking import by_ids, fixed_fields
from spsearch.bridge.ranking.access import Access
from spsearch.bridge.ranking.clause_ranking import ClauseRanking
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.id_queries import Key, Scored, as_scored, conjunction, ids_query
from spsearch.bridge.ranking.on_server import scripted
from spsearch.cluster.names import describe
from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed
from spsearch.model.documents import TermVector
from spsearch.model.search import Search
from spsearch.model.settings import OWN_FIELD
from spsearch.model.statistics import Statistics
from spsearch.opensearch import LARGEST_K, OpenSearchEngine
from spsearch.ranking import pipeline
from spsearch.ranking.measures import MEASURES

SMALL = 5000
"""Documents. On arXiv abstracts, the script scores this many in the time that a fast search takes."""


def rank(
    engine: OpenSearchEngine, access: Access, warnings: Sequence[str], request: SearchRequest
) -> tuple[Json, str]:
    """Return the reply and its plan. `warnings` are the engine's own, about the state of the index."""
    index = engine.index
    measure, text_fields = MEASURES[request.measure or index.settings.measure], index.settings.text_fields
    if measure.needs_weights:
        signal_fields = frozenset(index.settings.signal_fields)
        used = frozenset((index.name, name) for name in signal_fields)
        access.check(access.visible(request.names, signal_fields), {index.name: index}, used)
    searches = read_searches(request, request.clauses, _ServerCounter(engine), measure)
    if not searches:
        raise Fallback(f"fields has none of [{', '.join(text_fields)}].")

    # The script knows only Sp, and matches every document that shares a term.
    is_plain_sp = measure.name == "sp" and not any(clause.builtin for clause in searches)
    needs_window = any(clause.acts_as_filter for clause in searches) or (
        index.state.totals.documents > SMALL and is_boosted(request.body, request.clauses)
    )
    if is_plain_sp and not needs_window:
        reply, plan = scripted.answer(engine, request, searches)
    else:
        rankings = {
            clause: _ServerRanking(request, clause, search, measure, text_fields, engine, is_plain_sp)
            for clause, search in searches.items()
            if search
        }
        reply, plan = by_ids.answer(request, dict.fromkeys(searches) | rankings), "window"

    # `index` may be a second out of date. If another index has just taken its name, nothing matches.
    if not reply["hits"]["hits"] and describe(engine.location).uuid != index.uuid:
        raise Fallback(f"{engine.location.name} has just become another index.", Reason.NOT_READY)
    access.confirm_indices(request.names, [index.name], reply)
    request.warnings.extend(warnings)
    return reply, plan


class _ServerCounter:
    """A `TermCounter`."""

    def __init__(self, engine: OpenSearchEngine) -> None:
        index = engine.index
        self._engine, self._mapping = engine, index.mapping
        self.cluster, self.settings = index.cluster, index.settings
        self.indices, self.extra_source = {index.name: engine.location.name}, [OWN_FIELD]
        self.fields = {
            name: index.mapping.text_source_paths(name) if index.settings.attached else [name]
            for name in index.text_fields
        }

    def choose_fields(self, clause: Clause) -> fixed_fields.Choice:
        return fixed_fields.choose(self.fields, self._mapping.fields, self.settings, clause)

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        return self._engine.analyze(texts)

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        """A document given in place has no stored vector, whatever index it names."""
        return self._engine.vectors_of([hit if "_id" in hit else hit | {"_index": None} for hit in hits])

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits if hit["_index"] in self.indices]


@dataclass
class _ServerRanking(ClauseRanking):
    """The engine is on the cluster, so it applies the conditions itself, as the caller."""

    engine: OpenSearchEngine
    is_plain_sp: bool
    """If so, one search finds the best documents. In an index larger than `SMALL` it is approximate."""

    def statistics(self) -> Statistics:
        return self.engine.plan(self.search).statistics

    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        if conditions and not self.is_plain_sp and self.request.body.keys() & {"runtime_mappings", "derived"}:
            raise Fallback("A search that defines its own fields is filtered only by Sp or through a mirror.")
        passing = [*conditions, *listed(self.search.filter)]
        if among is not None:
            passing.append(ids_query(among))
        fast = self.is_plain_sp and among is None and self.engine.index.state.totals.documents > SMALL
        search = replace(self.search, k=count, filter=conjunction(passing), fast=fast)
        return self.request.memoize(["best", id(self.search), count, passing], lambda: self._rank(search))

    def query_for_all(self, conditions: Sequence[Json]) -> Json:
        query: Json = self.engine.plan(self.search).sweep(0)["query"]  # No floor, so it has every match.
        return query

    def _rank(self, search: Search) -> list[Scored]:
        if self.is_plain_sp:
            return self._by_plain_sp(search)
        matches = pipeline.rank(self.engine, self.measure, [search])[0].matches
        return as_scored([("", match.id) for match in matches], [match.score for match in matches])

    def _by_plain_sp(self, search: Search) -> list[Scored]:
        """Fetch only ids and scores, since nothing reranks them."""
        plan = self.engine.plan(search)
        if search.fast and search.k <= LARGEST_K:
            id_field = plan.index.id_field
            hits = self._hits(plan.fast_search() | {"docvalue_fields": [id_field]}, search.k)
            if len(hits) == search.k:  # With fewer, the rarer terms may have missed some that pass.
                keys = [("", hit["fields"][id_field][0]) for hit in hits]
                return as_scored(keys, [hit["_score"] for hit in hits])
        sort_values = [hit["sort"] for hit in self._hits(plan.sweep(0), search.k)]
        return as_scored([("", id) for _, id in sort_values], [score for score, _ in sort_values])

    def _hits(self, body: Json, size: int) -> list[Json]:
        return list(self.request.probe(body | {"size": size, "stored_fields": "_none_"})["hits"]["hits"])
