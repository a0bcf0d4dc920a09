"""What a search by Sp and one by `related` have in common: the examples' terms, and the filters."""

from itertools import chain

from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.opensearch.query.searcher import Searcher

MAX_DEPTH = 10_000  # A server's default limit on the hits, and on those rescored in each shard.
CHEAP_POSTINGS = 30_000  # So many cost less than the request itself, and are never worth skipping.


class BaseQuery:
    def __init__(self, searcher: Searcher, search: Search) -> None:
        self._searcher, self.index, self.search = searcher, searcher.index, search
        self._terms = searcher.terms(dict.fromkeys(chain.from_iterable(search.examples)))
        totals = self.index.state.totals
        histograms = {name: term.histogram for name, term in self._terms.items() if term.histogram}
        self.statistics = Statistics(totals.documents, totals.occurrences, histograms)
        self._filters = searcher.filters(search.where) + ([dict(search.filter)] if search.filter else [])

    def _any_term(self) -> Json:
        return any_of(self.index.terms_field, [term.token for term in self._terms.values()])

    def _filtered(self, **clauses: list[Json]) -> Json:
        """Return a `bool` query of these clauses that also applies the filters and excludes the examples."""
        query: Json = {"bool": clauses}
        if self._filters:
            query = {"bool": {"must": query, "filter": self._filters}}
        if self.search.exclude:
            query["bool"]["must_not"] = {"ids": {"values": sorted(self.search.exclude)}}
        return query


def rescore(script: Json, depth: int) -> Json:
    """Return a `rescore` that replaces the scores of each shard's best hits with a script's."""
    query = {"script_score": {"query": {"match_all": {}}, "script": script}}
    return {"window_size": min(depth, MAX_DEPTH), "query": {"rescore_query": query, "query_weight": 0}}
