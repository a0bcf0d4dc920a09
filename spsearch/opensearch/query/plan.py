"""Builds and runs the requests that answer one search by Sp.

An approximate search has the server rank by the example's rarer terms, and rescore the best few hundred by
the script. Fast mode stops there. For an exact answer, the k-th score found is a floor that the true top k
must reach. A second search, the sweep, then scores every document whose upper bound reaches that floor.
The client scores the final hits again in float64, from the cached histograms.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import accumulate, chain
from math import log

from spsearch.cluster.wire import FLOAT32, Json
from spsearch.measure.similarity import closeness
from spsearch.measure.sp import own_score, score
from spsearch.model.search import Match, Search, TopDocs
from spsearch.opensearch.query import script
from spsearch.opensearch.query.base import CHEAP_POSTINGS, BaseQuery, rescore
from spsearch.opensearch.query.bound import MOST_TERMS, bound
from spsearch.opensearch.query.cache import Term
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage.own_fields import record_of

LARGEST_K = 2000  # An approximate search rescores at least four times k.

# The postings that an approximate search reads for each document in the index, and how many it rescores.
# They set fast mode's recall. An exact search needs less, since any floor near the true one will do.
FAST = 2.1, 340
FLOOR = 0.8, 150
# Beyond this many documents, more of them crowd near the top, so fast mode's depth grows by this power.
_CROWDED, _GROWTH = 160_000, 0.75
# Fast mode misses most for two kinds of example. One with under 100 terms is rescored up to 3 times as deep.
_SHORT, _MAX_DEPTH_FACTOR = 100, 3
# One whose rarer terms hold under 85% of its total idf may read up to 1.5 times the postings.
_IDF_SHARE, _MAX_POSTINGS_FACTOR = 0.85, 1.5
_MIN_DEPTH = 100  # For each shard, because the best documents may fall unevenly among shards.


class Plan(BaseQuery):
    def __init__(self, searcher: Searcher, search: Search) -> None:
        super().__init__(searcher, search)
        self._own_score = own_score(self.statistics, search.examples)
        self._min_score = search.min_similarity * self._own_score

    def run(self) -> TopDocs:
        k, warnings = self.search.k, self._searcher.warnings
        if self.search.fast and k <= LARGEST_K:
            matches = self._matches(self._searcher.hits(self.fast_search() | {"size": k + 1}))
            # With too few hits, as under a filter, or a tie at the last place, only a sweep can tell.
            if len(matches) > k and matches[k].score < matches[k - 1].score:
                return TopDocs(matches[:k], False, self.statistics, warnings)
            floor = self._floor(matches[k - 1].score if len(matches) >= k else 0)
        else:
            floor = self.find_floor()
        matches = self._run_sweep(floor)
        if floor > self._min_score and self.fell_short(floor, [match.score for match in matches]):
            matches = self._run_sweep(self._floor(0))
        return TopDocs(matches, not self.search.fast, self.statistics, warnings)

    def clause(self) -> Json:
        """Return a query that matches every hit and scores it by Sp."""
        matching = self._filtered(must=[self._any_term()])
        query: Json = {"query": matching, "script": script.sp("score", self._params)}
        if self._min_score:
            query["min_score"] = self._floor(0)
        return {"script_score": query}

    def fast_search(self) -> Json:
        (postings, depth), n = FAST, max(self.statistics.documents, 1)
        factor = min(max(_SHORT / len(self._terms), 1), _MAX_DEPTH_FACTOR) * max(n / _CROWDED, 1) ** _GROWTH
        frequencies = [term.documents for term in self._by_idf() if term.documents]
        idfs = [0.0, *accumulate(log(max(n / each, 1)) for each in frequencies)]
        needed = sum(frequencies[: bisect_left(idfs, _IDF_SHARE * idfs[-1])]) / n
        postings = min(max(needed, postings), postings * _MAX_POSTINGS_FACTOR)
        return self.approximate(postings, round(depth * factor))

    def approximate(self, postings: float, depth: int) -> Json:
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
        if not self.index.settings.attached:  # An application may route all the hits to one shard.
            depth = max(depth // self.index.shards, _MIN_DEPTH)
        return {
            "query": self._filtered(must=[{"match": {self.index.terms_field: " ".join(tokens)}}]),
            "rescore": rescore(script.sp("score", self._params), max(depth, 4 * self.search.k)),
            # Once it may stop counting, Lucene skips documents. That saves a sixth of the time on
            # OpenSearch 3, and adds a tenth on 2.19.
            "track_total_hits": not self.index.made_by_opensearch(3),
        }

    def find_floor(self, send: Callable[[Json], Json] | None = None) -> float:
        """Return a score that every wanted hit reaches: the approximate k-th, or else the caller's minimum.

        `send` runs the search in the engine's place. The bridge adds its caller's routing there.
        """
        k, hits = self.search.k, list[Json]()
        if k <= LARGEST_K:
            body = self.approximate(*FLOOR) | {"from": k - 1, "size": 1, "stored_fields": "_none_"}
            hits = send(body)["hits"]["hits"] if send else self._searcher.hits(body)
        return self._floor(hits[0]["_score"] if hits else 0)

    def fell_short(self, floor: float, scores: Sequence[float]) -> bool:
        """Whether a sweep proves nothing, because hits that set its floor were deleted just before it."""
        return len(scores) < self.search.k or scores[-1] < floor

    def sweep(self, floor: float) -> Json:
        """Return the body of a search sorted by Sp and id, that has every hit which reaches the floor.

        Hits below the floor may follow, and are not all there. Each hit's first sort value is its Sp.
        """
        by_sp = {"_script": {"type": "number", "order": "desc", "script": script.sp("sort", self._params)}}
        body = {"sort": [by_sp, {self.index.id_field: "asc"}], "track_total_hits": False}
        return body | (self.reaching(floor) or {"query": self._filtered(must=[self._any_term()])})

    def reaching(self, floor: float) -> Json | None:
        """Return a `query` and `min_score`, with no script, that pass every hit which reaches the floor.

        They suit a search's body or a `function_score`. There are none if the floor rules nothing out.
        """
        n, field = self.statistics.documents, self.index.terms_field
        found = bound(n, self.search.examples, self._terms, floor, field) if floor else None
        if found is None:
            return None
        clauses, min_score = found
        return {"query": self._filtered(should=clauses), "min_score": min_score}

    @cached_property
    def _params(self) -> Json:
        return script.params(self.statistics.documents, self.search.examples, self._terms)

    def _floor(self, kth_score: float) -> float:
        return max(self._min_score, kth_score) * (1 - FLOAT32)

    def _run_sweep(self, floor: float) -> list[Match]:
        pages = self._searcher.pages(self.sweep(floor), most=self.search.k)
        return self._matches(chain.from_iterable(pages))

    def _matches(self, hits: Iterable[Json]) -> list[Match]:
        matches = []
        for record in map(record_of, hits):
            if not self._terms.keys().isdisjoint(record.vector):
                sp = score(self.statistics, self.search.examples, record.vector)
                matches.append(
                    Match(record.id, sp, closeness(sp, self._own_score), record.document, record.vector)
                )
        return sorted(matches, key=lambda match: (-match.score, match.id))

    def _by_idf(self) -> list[Term]:
        """Return the terms, rarest first. If there are too many, drop those that only the example has."""
        terms = sorted(self._terms.values(), key=lambda term: term.documents)
        if len(terms) > MOST_TERMS:
            least = 1 if self.search.exclude else 0
            terms = [term for term in terms if term.documents > least] or terms
        return terms[:MOST_TERMS]
