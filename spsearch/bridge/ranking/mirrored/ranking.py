"""Ranks one clause by a mirror, behind the cluster's filter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import nlargest

from spsearch.analysis import storable
from spsearch.bridge.ranking.clause_ranking import ClauseRanking
from spsearch.bridge.ranking.id_queries import Key, Scored, as_scored, disjunction, ids_query
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilter
from spsearch.bridge.ranking.mirrored.filtering import (
    NARROW,
    FilterCache,
    FilteredRetriever,
    MirrorIds,
    depth_for,
)
from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.arguments import listed
from spsearch.model.search import Search, TopDocs
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import MEASURES
from spsearch.ranking.pipeline import Retriever, rank

_UNKNOWN_RATE = 0.5  # Of the best documents, the share that a new filter is taken to pass.
_MARGIN = 1.5  # How many times more matches than enough must be expected, since terms are not independent.
_REPEATED_TERMS = 8  # Of an example. Its commonest terms are most likely among those that it repeats most.


@dataclass
class MirrorRanking(ClauseRanking):
    ids: MirrorIds
    cache: FilterCache

    def statistics(self) -> Statistics:
        return self.ids.view.engine.statistics(set[str]().union(*self.search.examples))

    def best(
        self, count: int, conditions: Sequence[Json], among: Collection[Key] | None = None
    ) -> list[Scored]:
        required = [*conditions, *listed(self.search.filter)]
        filter = self.request.memoize(["filter", required], lambda: ClusterFilter(self.request, required))
        if among is not None:
            return self._rank(count, self.retrieve, self.ids.ids(filter.passing(list(among))))
        return self._rank(count, FilteredRetriever(self.retrieve, self.ids, filter, self.cache))

    def best_unfiltered(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        # A reranker's scores depend on its candidates, so it must see only documents that pass.
        if self.measure.reranker or self.search.filter:
            return None
        rate = self.cache.pass_rate(self.ids.view, conditions) or (_UNKNOWN_RATE if conditions else 1)
        return self._rank(depth_for(count, rate), self.retrieve) if rate >= NARROW else None

    def query_for_all(self, conditions: Sequence[Json]) -> Json:
        # Each term costs the cluster a look-up, and one that every document has makes the others needless.
        universal = {term for term, share in self._common_terms[:1] if share == 1}
        terms = universal or set[str]().union(*self.search.examples)
        # The cluster cannot look up the terms of our own analyzer, or a very long one that `storable` cut.
        # The documents that have those are listed by their ids.
        originals = {term: _original_term(term) if self._indexed_fields else None for term in terms}
        indexed = [original for original in originals.values() if original is not None]
        either = [any_of(name, indexed) for name in self._indexed_fields]
        if unknown := [term for term in terms if originals[term] is None]:
            search = replace(self.search, examples=[dict.fromkeys(unknown, 1)])
            having = replace(self, search=search, measure=MEASURES["sp"])
            either.append(ids_query(dict(having.best(self.ids.view.documents + 1, conditions))))
        return self._without_examples(either)

    def query_for_some(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        passing = self.ids.view.documents * (self.cache.pass_rate(self.ids.view, conditions) or 1)
        if passing <= _MARGIN * enough:
            return None
        if not self._indexed_fields:
            return ids_query(dict(self.best(int(enough) + 1, conditions)))
        terms, expected = [], 0.0
        for term, share in self._common_terms:
            terms.append(term)
            if (expected := expected + share * (passing - expected)) > _MARGIN * enough:
                return self._without_examples([any_of(name, terms) for name in self._indexed_fields])
        return None

    def retrieve(self, searches: Sequence[Search]) -> list[TopDocs]:
        """The retriever that knows of no filter."""
        return self.ids.view.engine.search(searches)

    def _rank(self, count: int, retrieve: Retriever, only: Collection[str] | None = None) -> list[Scored]:
        search = replace(self.search, k=count, filter=None, only=only)
        matches = rank(self.ids.view.engine, self.measure, [search], retrieve)[0].matches
        return as_scored(self.ids.keys([match.id for match in matches]), [match.score for match in matches])

    @cached_property
    def _common_terms(self) -> list[tuple[str, float]]:
        """A few terms of an example, commonest first, each with the share of the documents that have it."""
        counts = max(self.search.examples, key=len)
        found = self.ids.view.engine.statistics(nlargest(_REPEATED_TERMS, counts, key=counts.__getitem__))
        shares = [(term, each.documents / found.documents) for term, each in found.histograms.items()]
        return sorted(shares, key=lambda pair: -pair[1])

    @cached_property
    def _indexed_fields(self) -> list[str]:
        """The fields in which the cluster has the same terms as the mirror."""
        if self.ids.view.settings.analyzer:
            return []
        return sorted({name for each in self.ids.view.extractors.values() for name in each.counted})

    def _without_examples(self, either: list[Json]) -> Json:
        examples = ids_query(self.ids.keys(sorted(self.search.exclude)))
        required = [disjunction(either), *listed(self.search.filter)]
        return {"bool": {"filter": required, "must_not": examples}}


def _original_term(term: str) -> str | None:
    """Return the term that `storable` made this one from, if that can be told."""
    start, tilde, digest = term.rpartition("~")
    if not tilde or len(digest) != 16:  # `storable` left it as it was.
        return term
    return spaced if storable(spaced := start.replace("_", " ")) == term else None
