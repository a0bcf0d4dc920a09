"""Ranks the clauses of one search by mirrors, each behind the cluster's filter."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace

from spsearch.analysis import storable
from spsearch.bridge.mirrors.worker import MirrorView
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import queries
from spsearch.bridge.ranking.by_ids import search as by_ids
from spsearch.bridge.ranking.by_ids.ranking import Key, Scored, as_scored
from spsearch.bridge.ranking.mirrored import sums
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilter
from spsearch.bridge.ranking.mirrored.filtering import (
    NARROW,
    FilterCache,
    FilteredRetriever,
    MirrorIds,
    depth_for,
)
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json, dumps
from spsearch.index.query import listed
from spsearch.model.search import Search, TopDocs
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import MEASURES
from spsearch.ranking.pipeline import Retriever, rank

_UNKNOWN_SHARE = 0.5  # Of the best documents, the share that a new filter is taken to pass.
_COMMON_TERMS = 6  # An example's most repeated terms. Together they are in most documents.


@dataclass(frozen=True, slots=True)
class MirrorSearch:
    """A clause with its examples read. `search.filter` is a query for the cluster."""

    view: MirrorView
    search: Search
    measure: str
    needs_index: bool
    """Whether an id needs its index, because the mirror or the search has more than one."""


def answer(
    request: SearchRequest, clauses: Sequence[tuple[Json, Clause, MirrorSearch | None]], cache: FilterCache
) -> Outcome:
    filters = _Filters(request, cache)
    ranked = {
        id(node): (node, clause, MirrorRanking(found, filters) if found else None)
        for node, clause, found in clauses
    }
    for parts, occur in list(_places_of_sums(request.body)) if len(ranked) > 1 else ():
        siblings = [ranked[id(node)] for node in parts[occur] if id(node) in ranked]
        if len(siblings) > 1 and (total := _sum(siblings, occur)):
            for node, _, _ in siblings[1:]:
                del ranked[id(node)]
                parts[occur] = [each for each in parts[occur] if each is not node]
            ranked[id(total[0])] = total
    return by_ids.answer(request, list(ranked.values()), "mirror")


@dataclass(frozen=True, slots=True)
class _Filters:
    """The filters of one request, which its clauses share."""

    request: SearchRequest
    cache: FilterCache
    _made: dict[bytes, ClusterFilter] = field(default_factory=dict)

    def of(self, conditions: Sequence[Json]) -> ClusterFilter:
        return self._made.setdefault(dumps(conditions), ClusterFilter(self.request, conditions))


class MirrorRanking:
    """A `ClauseRanking`."""

    def __init__(self, given: MirrorSearch, filters: _Filters) -> None:
        self.given, self.filters, self.measure = given, filters, MEASURES[given.measure]
        self.fields: Sequence[str] = given.view.engine.settings.text_fields
        self._view, self._ids = given.view, MirrorIds(given.view, given.needs_index)
        self._search = replace(given.search, filter=None, documents=False)
        self._own_filter = listed(given.search.filter)

    def statistics(self) -> Statistics:
        return self._view.engine.statistics(self._terms())

    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        filter, search = self.filters.of([*conditions, *self._own_filter]), replace(self._search, k=count)
        if among is not None:
            return self._rank(replace(search, only=self._ids.ids(filter.passing(list(among)))))
        return self._rank(search, FilteredRetriever(self._unfiltered, self._ids, filter, self.filters.cache))

    def guess(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        # A reranker's scores depend on its candidates, so it must see only documents that pass.
        if self.measure.reranker or self._own_filter or (share := self._share(conditions)) < NARROW:
            return None
        return self._rank(replace(self._search, k=depth_for(count, share)))

    def matches(self, conditions: Sequence[Json]) -> Json:
        searchable = {term: indexed for term in self._terms() if (indexed := self._as_indexed(term))}
        either = [any_of(name, list(searchable.values())) for name in self._indexed_fields()]
        if others := self._terms() - searchable.keys():  # Only the mirror knows which documents have these.
            search = replace(self.given.search, examples=[dict.fromkeys(others, 1)])
            having = MirrorRanking(replace(self.given, search=search, measure="sp"), self.filters)
            either.append(queries.matching(dict(having.best(self._view.documents + 1, conditions))))
        return self._without_examples(either)

    def some_matches(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        share = self.filters.cache.share(self._view, conditions) or 1
        if self._view.documents * share < 2 * enough:
            return None
        if not self._view.engine.settings.attached:
            return queries.matching(dict(self.best(int(enough) + 1, conditions)))
        counts = max(self._search.examples, key=len)
        common = sorted(counts, key=lambda term: (-counts[term], len(term)))[:_COMMON_TERMS]
        fields = self._indexed_fields()
        return self._without_examples([{"terms": {name: common}} for name in fields])

    def _unfiltered(self, search: Search) -> TopDocs:
        return self._view.engine.search([search])[0]

    def _rank(self, search: Search, retrieve: Retriever | None = None) -> list[Scored]:
        retrieve = retrieve or (lambda searches: [self._unfiltered(each) for each in searches])
        (top,) = rank(self._view.engine, self.measure, [search], retrieve)
        return as_scored(self._ids.keys([match.id for match in top.matches]), top.matches)

    def _share(self, conditions: Sequence[Json]) -> float:
        return self.filters.cache.share(self._view, conditions) or (_UNKNOWN_SHARE if conditions else 1)

    def _terms(self) -> set[str]:
        return set[str]().union(*self._search.examples)

    def _as_indexed(self, term: str) -> str | None:
        """Return the cluster's form of a term, or None if it is unknown, as it is under `--analyzer`."""
        if not self._view.engine.settings.attached:
            return None
        start, mark, digest = term.rpartition("~")
        if not (mark and len(digest) == 16):
            return term
        # `storable` has replaced a term that is very long or has spaces.
        return spaced if storable(spaced := start.replace("_", " ")) == term else None

    def _indexed_fields(self) -> list[str]:
        if not self._view.engine.settings.attached:
            return []
        return sorted(
            {name for each in self._view.extractors.values() for name in each.from_source + each.by_id}
        )

    def _without_examples(self, either: list[Json]) -> Json:
        examples = queries.matching(self._ids.keys(sorted(self._search.exclude)))
        return {"bool": {"filter": [queries.any_match(either), *self._own_filter], "must_not": examples}}


class _SumRanking(MirrorRanking):
    """The `ClauseRanking` of several clauses' sum."""

    def __init__(self, parts: Sequence[tuple[float, MirrorRanking]], occur: str) -> None:
        super().__init__(parts[0][1].given, parts[0][1].filters)
        self._rankings, self._occur = [ranking for _, ranking in parts], occur
        self._addends = [sums.Addend(each._view.engine, each._search, boost) for boost, each in parts]
        self.fields = list(dict.fromkeys(name for each in self._rankings for name in each.fields))

    def statistics(self) -> Statistics:
        found = [ranking.statistics() for ranking in self._rankings]
        return replace(found[0], histograms={t: h for each in found for t, h in each.histograms.items()})

    def matches(self, conditions: Sequence[Json]) -> Json:
        return {"bool": {self._occur: [ranking.matches(conditions) for ranking in self._rankings]}}

    def some_matches(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        return self._rankings[0].some_matches(enough, conditions) if self._occur == "should" else None

    def _unfiltered(self, search: Search) -> TopDocs:
        return sums.retrieve(self._addends, self._occur == "must", search)


_Ranked = tuple[Json, Clause, MirrorRanking | None]


def _places_of_sums(body: Json) -> Iterator[tuple[Json, str]]:
    """Yield each `bool` query's parts with `must`, and with `should` if any one of its clauses is enough."""
    for node, _ in containers([body.get("query")]):
        if isinstance(node, dict) and isinstance(parts := node.get("bool"), dict):
            if isinstance(parts.get("must"), list):
                yield parts, "must"
            if isinstance(parts.get("should"), list) and str(parts.get("minimum_should_match", 1)) == "1":
                yield parts, "should"


def _sum(siblings: Sequence[_Ranked], occur: str) -> _Ranked | None:
    """Return one clause that stands for all the siblings, unless each needs a ranking of its own."""
    parts = [(clause, ranking) for _, clause, ranking in siblings if ranking]
    if not parts or (occur == "must" and len(parts) < len(siblings)):
        return None
    if any(clause.selects or each.measure.reranker or each.given.search.filter for clause, each in parts):
        return None
    (node, first, _), clauses = siblings[0], [clause for _, clause, _ in siblings]
    total = replace(
        first,
        like=[example for clause in clauses for example in clause.like],
        boost=1,
        name=None,
        builtin=first.builtin and {"bool": {occur: [clause.builtin for clause in clauses]}},
        named=tuple(
            {"bool": {"filter": ranking.matches([]), "_name": clause.name}}
            for clause, ranking in parts
            if clause.name is not None
        ),
    )
    return node, total, _SumRanking([(clause.boost, ranking) for clause, ranking in parts], occur)
