"""Scores the server's candidates in the client, from their stored vectors and the cached histograms.

Every candidate first gets a rough score, with a guessed idf for the terms that no landmark has. Only for
those near the top are the missing histograms fetched, which makes their scores exact.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import chain, compress, repeat

import numpy as np

from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.measure import related
from spsearch.measure.landmarks import Array
from spsearch.measure.rounding import settle
from spsearch.measure.similarity import closeness
from spsearch.model.batches import batched
from spsearch.model.documents import Document
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.statistics import Statistics
from spsearch.opensearch.query.cache import HistogramCache
from spsearch.opensearch.query.plan import MAX_DEPTH
from spsearch.opensearch.query.related import candidates
from spsearch.opensearch.query.related.candidates import QueryTerm
from spsearch.opensearch.query.related.landmarks import Sample
from spsearch.opensearch.storage.encoding import Bags, decode, decode_all
from spsearch.opensearch.storage.own_fields import document_of, id_in, vectors_in
from spsearch.opensearch.storage.view import View

_CANDIDATES, _EACH_HIT = 60, 3  # A search for k hits scores 60 + 3k candidates.
_WIDENING = 8
_ROUGH = 0.95  # A rough score is seldom further than this below the exact one.
_ROUGH_COSINE = 0.7  # A rough cosine can be lower still, since near copies share terms whose idf is guessed.


class _Query:
    def __init__(self, view: View, cache: HistogramCache, sample: Sample, search: Search) -> None:
        self._view, self._cache, self._sample, self._search = view, cache, sample, search
        found = cache.terms(view, dict.fromkeys(chain.from_iterable(search.examples)))
        totals, idf = view.state.totals, self._idf(found)
        histograms = {name: term.histogram for name, term in found.items() if term.histogram}
        self.statistics = Statistics(totals.documents, totals.occurrences, histograms)

        rows = sample.rows(Bags.of(search.examples), idf)
        inverse, mean = rows.inverse_lengths(), defaultdict[str, float](float)
        units = rows.weights * inverse[rows.owners()] / len(inverse)
        for name, weight in zip(chain.from_iterable(search.examples), units.tolist(), strict=True):
            mean[name] += weight
        self._own = float(np.mean(inverse > 0))
        self._terms = {name: QueryTerm(found[name], idf[name], weight) for name, weight in mean.items()}
        self._factors = {name: weight * idf[name] for name, weight in mean.items()}

    def matches(self, size: int) -> list[Match]:
        """Return the best of `size` candidates, or of more if the last of them tie with one of the best."""
        view, search, best = self._view, self._search, list[Match]()
        if size > MAX_DEPTH:  # The server cannot rank so many. Only one page and the best k are held at once.
            for page in candidates.scan(view, search, self._terms):
                best = self._merged(best, page)
            return best
        hits = candidates.best(view, search, self._terms, self._sample.usual_idf, size)
        best = self._merged(best, hits)
        tied = {id_in(hit) for hit in hits if hit["_score"] == hits[-1]["_score"]}
        if len(hits) == size and len(tied) > 1 and any(match.id in tied for match in best):
            return self.matches(size * _WIDENING)
        return best

    def _merged(self, best: list[Match], hits: list[Json]) -> list[Match]:
        """Return the top k of the best matches so far and some more candidates."""
        search, vectors = self._search, vectors_in(hits)
        rough, cosines = self._scores(list(vectors), decode_all(vectors.values()), None)
        rough[cosines < search.min_similarity * self._own * _ROUGH_COSINE] = -1
        floor = best[-1].score if len(best) == search.k else 0
        if len(rough) > search.k and not search.min_similarity:  # Otherwise the k best may not all qualify.
            floor = max(floor, np.sort(rough)[-search.k])
        near = {id: decode(vectors[id]) for id in compress(vectors, rough >= floor * _ROUGH)}
        bags = Bags.of(near.values())
        scores, cosines = self._scores(list(near), bags, self._idf(set(bags.names)))
        more = [
            Match(id, score, close, {}, near[id])
            for id, score, cosine in zip(near, scores.tolist(), cosines.tolist(), strict=True)
            if (close := closeness(cosine, self._own)) >= search.min_similarity
        ]
        return sorted(best + more, key=lambda match: (-match.score, match.id))[: search.k]

    def _scores(self, ids: list[str], bags: Bags, idf: Mapping[str, float] | None) -> tuple[Array, Array]:
        """Return the documents' scores and cosines."""
        rows = self._sample.rows(bags, idf)
        factors = np.fromiter(map(self._factors.get, bags.names, repeat(0.0)), float, len(rows.terms))
        products = np.bincount(rows.owners(), factors * np.log1p(bags.counts), len(ids))
        cosines = products * rows.inverse_lengths()
        return settle(cosines * self._sample.dampings(ids, rows)), settle(cosines)

    def _idf(self, names: Collection[str]) -> dict[str, float]:
        terms = self._cache.terms(self._view, names)
        df = np.array([term.documents for term in terms.values()])
        return dict(zip(terms, related.idf(self._view.state.totals.documents, df).tolist(), strict=True))


def run(
    view: View, cache: HistogramCache, sample: Sample, search: Search, warnings: tuple[str, ...]
) -> TopDocs:
    query = _Query(view, cache, sample, search)
    matches = query.matches(_CANDIDATES + _EACH_HIT * search.k)
    if search.documents:  # One that was deleted a moment ago is left out.
        found = _documents(view, [match.id for match in matches])
        matches = [match._replace(document=found[match.id]) for match in matches if match.id in found]
    return TopDocs(matches, False, query.statistics, warnings)


def _documents(view: View, ids: list[str]) -> dict[str, Document]:
    found: dict[str, Document] = {}
    for batch in batched(ids, PAGE):
        body = {"query": {"ids": {"values": batch}}, "size": len(batch), "track_total_hits": False}
        found |= {
            hit["_id"]: document_of(hit) for hit in view.cluster.search(view.index, body)["hits"]["hits"]
        }
    return found
