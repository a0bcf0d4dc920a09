"""Searches by `related`. The server finds candidates, and the client scores them.

The server adds up the weights of the rarer shared terms, and divides by the root of the document's size.
A script then estimates the cosine of the best few hundred from their counts.

The client first gives every candidate a rough score, with a guessed idf for the terms that no landmark has.
Only for those near the top does it fetch the missing histograms, which makes their scores exact.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import chain, compress, repeat

import numpy as np

from spsearch.cluster.wire import Json
from spsearch.measure import related
from spsearch.measure.rounding import round_score
from spsearch.measure.similarity import closeness
from spsearch.model.arrays import Array
from spsearch.model.search import Match, Search, TopDocs
from spsearch.opensearch.query import script
from spsearch.opensearch.query.base import CHEAP_POSTINGS, MAX_DEPTH, BaseQuery, rescore
from spsearch.opensearch.query.bound import MOST_TERMS, constant_score
from spsearch.opensearch.query.landmarks import LandmarkSample
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage.encoding import VectorBatch, decode, decode_all
from spsearch.opensearch.storage.own_fields import (
    SIZE,
    document_of,
    id_in,
    only_vectors,
    record_of,
    vectors_in,
)
from spsearch.opensearch.storage.resources import painless

_CANDIDATES, _CANDIDATES_PER_HIT = 60, 3  # A search for k hits scores 60 + 3k candidates.
_WIDENING = 8  # How many times as many it then takes, if the last candidates tie with a hit.
_POSTINGS_PER_DOCUMENT = 1.2  # On arXiv, twice as many find 0.4% more.
_RESCORED_PER_CANDIDATE = 5  # Documents that the script reads.
_LENGTH_NORM = {"source": f"_score / Math.sqrt(doc['{SIZE}'].value + 1)"}
_ROUGH_MARGIN = 0.95  # A rough score is seldom further than this below the exact one.
# A rough cosine can be lower still, since near copies share terms whose idf is guessed.
_ROUGH_COSINE_MARGIN = 0.7


class RelatedQuery(BaseQuery):
    def __init__(self, searcher: Searcher, search: Search, sample: LandmarkSample) -> None:
        super().__init__(searcher, search)
        self._sample, self._idf = sample, self._exact_idf(self._terms)
        rows = sample.rows(VectorBatch.of(search.examples), self._idf)
        inverse, mean = rows.inverse_norms(), defaultdict[str, float](float)
        units = rows.weights * inverse[rows.owners()] / len(inverse)
        for name, weight in zip(chain.from_iterable(search.examples), units.tolist(), strict=True):
            mean[name] += weight
        self._own_cosine = float(np.mean(inverse > 0))
        self._weights = {name: weight * self._idf[name] for name, weight in mean.items()}
        """What each term adds to a document's dot product with the examples, per unit of ln(1 + count)."""

    def run(self) -> TopDocs:
        matches = self._best(_CANDIDATES + _CANDIDATES_PER_HIT * self.search.k)
        if self.search.documents or self._searcher.security.needs_documents(self.search.where):
            matches = self._with_documents(matches)
        return TopDocs(matches, False, self.statistics, self._searcher.warnings)

    def _with_documents(self, matches: list[Match]) -> list[Match]:
        """Fetch the documents, and leave out any that is gone or does not pass the filters.

        A candidate's id is read from our object. So until the next sync, a copy that an application made
        of a document can pass the filters under its original's id.
        """
        ids = [match.id for match in matches]
        hits = {hit["_id"]: hit for hit in self._searcher.find(ids, self._filtered())}
        found = []
        for match in (each for each in matches if each.id in hits):
            vector = match.vector or {}
            if self._searcher.security.saw_altered_text:  # The vector is from doc values, which are unmasked.
                vector = record_of(hits[match.id]).vector
            if not self._terms.keys().isdisjoint(vector):
                found.append(match._replace(document=document_of(hits[match.id]), vector=vector))
        return found

    def _best(self, depth: int) -> list[Match]:
        """Return the best of `depth` candidates, or of more if the last of them tie with one of the best."""
        if depth > MAX_DEPTH:
            return self._best_of_all()
        hits = self._candidates(depth)
        best = self._merged([], hits)
        tied = {id_in(hit) for hit in hits if hit["_score"] == hits[-1]["_score"]}
        if len(hits) == depth and len(tied) > 1 and any(match.id in tied for match in best):
            return self._best(depth * _WIDENING)
        return best

    def _best_of_all(self) -> list[Match]:
        """Score every document that shares a term. Only one page and the best k are held at once."""
        body = {"query": self._filtered(must=[self._any_term()]), "sort": [self.index.id_field]}
        best: list[Match] = []
        for page in self._searcher.pages(body | only_vectors(self.index)):
            best = self._merged(best, page)
        return best

    def _candidates(self, depth: int) -> list[Json]:
        """Return up to `depth` hits, with their vectors. If there are fewer, no other document matches."""
        terms, field = self._terms, self.index.terms_field
        known = [name for name in self._weights if terms[name].documents]
        by_key = sorted(known, key=lambda name: terms[name].key)
        params = script.lookup([terms[name].key for name in by_key]) | {
            "weights": [self._weights[name] for name in by_key],
            "squares": [self._idf[name] ** 2 for name in by_key],
            "usual": self._sample.median_idf**2,
        }
        cosine = {"source": painless("vector", "lookup", "cosine"), "params": params}
        rescoring = rescore(cosine, _RESCORED_PER_CANDIDATE * depth)
        body = {"rescore": rescoring, "size": depth, "track_total_hits": False, **only_vectors(self.index)}

        def ask(**clauses: list[Json]) -> list[Json]:
            query = {"script_score": {"query": self._filtered(**clauses), "script": _LENGTH_NORM}}
            return self._searcher.hits({"query": query, **body})

        should = [
            constant_score({"term": {field: terms[name].token}}, self._weights[name])
            for name in self._within_budget(known)
        ]
        hits = ask(should=should) if should else []
        if len(hits) == depth or len(should) == len(terms):
            return hits
        return ask(should=should, filter=[self._any_term()])

    def _within_budget(self, names: list[str]) -> list[str]:
        """Return the terms with the most weight for each posting, within a budget of postings."""
        terms, weights = self._terms, self._weights
        if len(names) > MOST_TERMS:
            least = 1 if self.search.exclude else 0  # A term that only the example has finds nothing.
            shared = [name for name in names if terms[name].documents > least]
            names = sorted(shared, key=lambda name: -weights[name])[:MOST_TERMS]
        budget, kept = max(_POSTINGS_PER_DOCUMENT * self.statistics.documents, CHEAP_POSTINGS), list[str]()
        for name in sorted(names, key=lambda name: -weights[name] / terms[name].documents):
            budget -= terms[name].documents
            if budget >= 0 or not kept:
                kept.append(name)
        return kept

    def _merged(self, best: list[Match], hits: list[Json]) -> list[Match]:
        """Return the top k of the best matches so far and some more candidates."""
        search, vectors = self.search, vectors_in(hits)
        rough, cosines = self._scores(list(vectors), decode_all(vectors.values()), None)
        rough[cosines < search.min_similarity * self._own_cosine * _ROUGH_COSINE_MARGIN] = -1
        floor = best[-1].score if len(best) == search.k else 0
        if len(rough) > search.k and not search.min_similarity:  # Otherwise the k best may not all qualify.
            floor = max(floor, np.sort(rough)[-search.k])
        near = {id: decode(vectors[id]) for id in compress(vectors, rough >= floor * _ROUGH_MARGIN)}
        batch = VectorBatch.of(near.values())
        scores, cosines = self._scores(list(near), batch, self._exact_idf(set(batch.names)))
        more = [
            Match(id, score, close, {}, near[id])
            for id, score, cosine in zip(near, scores.tolist(), cosines.tolist(), strict=True)
            if (close := closeness(cosine, self._own_cosine)) >= search.min_similarity
        ]
        return sorted(best + more, key=lambda match: (-match.score, match.id))[: search.k]

    def _scores(
        self, ids: list[str], batch: VectorBatch, idf: Mapping[str, float] | None
    ) -> tuple[Array, Array]:
        """Return the documents' scores and cosines."""
        rows = self._sample.rows(batch, idf)
        weights = np.fromiter(map(self._weights.get, batch.names, repeat(0.0)), float, len(rows.terms))
        products = np.bincount(rows.owners(), weights * np.log1p(batch.counts), len(ids))
        cosines = products * rows.inverse_norms()
        return round_score(cosines * self._sample.dampings(ids, rows)), round_score(cosines)

    def _exact_idf(self, names: Collection[str]) -> dict[str, float]:
        terms = self._searcher.terms(names)
        df = np.array([term.documents for term in terms.values()])
        return dict(zip(terms, related.idf(self.statistics.documents, df).tolist(), strict=True))
