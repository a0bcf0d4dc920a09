"""Builds the requests that answer one search by Sp.

An approximate search has the server rank by the example's rarer terms, and rescore the best few hundred by
the script. Fast mode stops there. For an exact answer, the k-th score found is a floor that the true top k
must reach. A second search, the sweep, then scores every document whose upper bound reaches that floor.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from math import log

from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import FLOAT32, Json
from spsearch.measure.sp import own_score
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics
from spsearch.opensearch.query import script
from spsearch.opensearch.query.bound import MOST_TERMS, bound
from spsearch.opensearch.query.cache import Term
from spsearch.opensearch.query.filters import filters
from spsearch.opensearch.storage.view import View

MAX_DEPTH = 10_000  # A server's default limit on the hits, and on those rescored in each shard.
LARGEST_K = 2000  # An approximate search rescores at least four times k.

# The postings that an approximate search reads for each document in the index, and its depth.
# Fast mode needs its recall from them. An exact search only needs a floor near the true one.
FAST = 2.1, 340
FLOOR = 0.8, 150
# Beyond this many documents, more of them crowd near the top, so fast mode's depth grows by this power.
_CROWDED, _GROWTH = 160_000, 0.75
# Fast mode misses most for two kinds of example. One with under 100 terms is rescored up to 3 times as deep.
_SHORT, _MAX_DEPTH_FACTOR = 100, 3
# One whose rarer terms hold under 85% of its total idf may read up to 1.5 times the postings.
_IDF_SHARE, _MAX_POSTINGS_FACTOR = 0.85, 1.5
CHEAP_POSTINGS = 30_000  # So many cost less than the request itself, and are never worth skipping.
_MIN_DEPTH = 100  # For each shard, because the best documents may fall unevenly among shards.


class Plan:
    def __init__(self, view: View, search: Search, terms: Mapping[str, Term]) -> None:
        self.view, self.search, self._terms = view, search, terms
        totals = view.state.totals
        found = {name: term.histogram for name, term in terms.items() if term.histogram}
        self.statistics = Statistics(totals.documents, totals.occurrences, found)
        self.own_score = own_score(self.statistics, search.examples)
        self.least = search.min_similarity * self.own_score
        """The score below which the caller wants nothing."""
        self._filters = passing(view, search)

    @cached_property
    def _tables(self) -> Json:
        return script.params(self.statistics.documents, self.search.examples, self._terms)

    def clause(self) -> Json:
        """Return a query that matches every hit and scores it by Sp."""
        query = script.score(self._any_term(), self._tables)
        if self.least:
            query["script_score"]["min_score"] = self.least * (1 - FLOAT32)
        return query

    def fast_search(self) -> Json:
        (postings, size), n = FAST, max(self.statistics.documents, 1)
        factor = min(max(_SHORT / len(self._terms), 1), _MAX_DEPTH_FACTOR) * max(n / _CROWDED, 1) ** _GROWTH
        frequencies = [term.documents for term in self._by_idf() if term.documents]
        idfs = [0.0, *accumulate(log(max(n / each, 1)) for each in frequencies)]
        needed = sum(frequencies[: bisect_left(idfs, _IDF_SHARE * idfs[-1])]) / n
        return self.approximate(
            min(max(needed, postings), postings * _MAX_POSTINGS_FACTOR), round(size * factor)
        )

    def approximate(self, postings: float, size: int) -> Json:
        """Return the body of a search whose first hits are probably the best, with Sp as their scores.

        BM25 on a field without counts is close to the sum of the shared terms' idf over the length,
        which is close to Sp.
        """
        budget = max(postings * self.statistics.documents, CHEAP_POSTINGS)
        tokens: list[str] = []
        for term in self._by_idf():
            budget -= term.documents
            if tokens and budget < 0:
                break
            tokens.append(term.token)
        rescore = {"rescore_query": script.score({"match_all": {}}, self._tables), "query_weight": 0}
        if not self.view.settings.attached:  # An application may route all the hits to one shard.
            size = max(size // self.view.shards, _MIN_DEPTH)
        return {
            "query": self._restricted("must", [{"match": {self.view.terms_field: " ".join(tokens)}}]),
            "rescore": {"window_size": min(max(size, 4 * self.search.k), MAX_DEPTH), "query": rescore},
            # Once it may stop counting, Lucene skips documents. That saves a sixth of the time on
            # OpenSearch 3, and adds a tenth on 2.19.
            "track_total_hits": not self.view.is_opensearch_3,
        }

    def find_floor(self, send: Callable[[Json], Json] | None = None) -> float:
        """Return a score that every wanted hit reaches: the approximate k-th, or else the caller's minimum.

        `send` runs the search in the engine's place. The bridge adds its caller's routing there.
        """
        view, k = self.view, self.search.k
        hits = []
        if k <= LARGEST_K:
            body = self.approximate(*FLOOR) | {"from": k - 1, "size": 1, "stored_fields": "_none_"}
            hits = (send(body) if send else view.cluster.search(view.index, body))["hits"]["hits"]
        return float(max(self.least, hits[0]["_score"] if hits else 0) * (1 - FLOAT32))

    def fell_short(self, floor: float, scores: Sequence[float]) -> bool:
        """Whether a sweep proves nothing, because hits that set its floor were deleted just before it."""
        return len(scores) < self.search.k or scores[-1] < floor

    def sweep(self, floor: float) -> Json:
        """Return the body of a search sorted by Sp and id, that has every hit which reaches the floor.

        Hits below the floor may follow, and are not all there. Each hit's first sort value is its Sp.
        """
        body = {"sort": [script.sort(self._tables), {self.view.id_field: "asc"}], "track_total_hits": False}
        return body | (self.reaching(floor) or {"query": self._any_term()})

    def reaching(self, floor: float) -> Json | None:
        """Return a `query` and `min_score`, with no script, that pass every hit which reaches the floor.

        They suit a search's body or a `function_score`. There are none if the floor rules nothing out.
        """
        n, field = self.statistics.documents, self.view.terms_field
        found = bound(n, self.search.examples, self._terms, floor, field) if floor else None
        if found is None:
            return None
        return {"query": self._restricted("should", found.clauses), "min_score": found.min_score}

    def _by_idf(self) -> list[Term]:
        """Return the terms, rarest first. If there are too many, drop those that only the example has."""
        terms = sorted(self._terms.values(), key=lambda term: term.documents)
        if len(terms) > MOST_TERMS:
            least = 1 if self.search.exclude else 0
            terms = [term for term in terms if term.documents > least] or terms
        return terms[:MOST_TERMS]

    def _any_term(self) -> Json:
        tokens = [term.token for term in self._terms.values()]
        return self._restricted("must", [any_of(self.view.terms_field, tokens)])

    def _restricted(self, occur: str, clauses: list[Json]) -> Json:
        return restricted({"bool": {occur: clauses}}, self._filters, self.search)


def passing(view: View, search: Search) -> list[Json]:
    """Return the clauses that every hit must pass."""
    return filters(view, search.where) + ([dict(search.filter)] if search.filter else [])


def restricted(query: Json, clauses: list[Json], search: Search) -> Json:
    """Add the filter clauses to a `bool` query, and exclude the examples."""
    if clauses:
        query = {"bool": {"must": query, "filter": clauses}}
    if search.exclude:
        query["bool"]["must_not"] = {"ids": {"values": sorted(search.exclude)}}
    return query
