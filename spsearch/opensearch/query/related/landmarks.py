"""A client's copy of an index's landmarks. Choosing them hashes every id, so it outlasts small changes."""

import threading
from collections.abc import Mapping, Sequence
from itertools import count, repeat

import numpy as np

from spsearch.measure import landmarks, related
from spsearch.measure.landmarks import LAG, SMALL, Array, Landmarks, Rows
from spsearch.model.statistics import TermSpace
from spsearch.opensearch.query.cache import HistogramCache, Term
from spsearch.opensearch.storage.encoding import Bags, decode_all
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, only_vectors, vectors_in
from spsearch.opensearch.storage.resources import painless
from spsearch.opensearch.storage.view import View


class Sample:
    def __init__(self, view: View, cache: HistogramCache) -> None:
        self.view = view
        script = {"source": painless("sample_hash"), "params": {"id": view.id_field}}
        by_hash = {"_script": {"type": "number", "script": script}}
        body = {
            "query": HAS_VECTOR,
            "size": landmarks.LANDMARKS,
            "sort": [by_hash, {view.id_field: "asc"}],
            **only_vectors(view),
        }
        vectors = vectors_in(view.cluster.search(view.index, body)["hits"]["hits"])
        self._positions = dict(zip(vectors, count()))
        bags = decode_all(vectors.values())
        self._numbers = dict(zip(dict.fromkeys(bags.names), count()))
        terms, n = cache.terms(view, self._numbers), view.state.totals.documents
        # The last entry is for a term that no landmark has, which is probably rarer than any that one has.
        df = [*(terms[name].documents for name in self._numbers), n // (4 * landmarks.LANDMARKS)]
        self._idf = related.idf(n, np.array(df))
        rows = self.rows(bags)
        self._landmarks = Landmarks(rows)
        self.usual_idf = float(np.median(self._idf[rows.terms])) if len(rows.terms) else 0.0

    def rows(self, bags: Bags, idf: Mapping[str, float] | None = None) -> Rows:
        """Weigh term vectors by the given idf, or else by the sample's, which guesses for unknown terms."""
        start, names, counts = bags
        terms = np.fromiter(map(self._numbers.get, names, repeat(len(self._numbers))), np.int64, len(names))
        idfs = self._idf[terms] if idf is None else np.fromiter(map(idf.__getitem__, names), float)
        return Rows(start, terms, related.weight(counts, idfs))

    def dampings(self, ids: Sequence[str], rows: Rows) -> Array:
        own = np.fromiter(map(self._positions.get, ids, repeat(-1)), np.int64)
        dampings: Array = related.damping(self._landmarks.crowding(rows, own))
        return dampings

    def term_space(self, names: Sequence[str], terms: Mapping[str, Term]) -> TermSpace:
        numbers = np.fromiter(map(self._numbers.get, names, repeat(len(self._numbers))), np.int64, len(names))
        return self._landmarks.term_space(numbers, np.array([terms[name].documents for name in names]))

    def is_valid_for(self, view: View) -> bool:
        """Whether the index has changed little enough. `marks` count the writes up to the last sync."""
        then, now = self.view.state, view.state
        if self.view.options["uuid"] != view.options["uuid"]:
            return False
        writes = abs(sum(now.marks.values()) - sum(then.marks.values()))
        changes, n = max(writes, abs(now.totals.documents - then.totals.documents)), now.totals.documents
        return then.generation == now.generation or (n > SMALL and changes <= LAG * n)


class Sampler:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: Sample | None = None

    def sample(self, view: View, cache: HistogramCache) -> Sample:
        with self._lock:
            if self._latest is None or not self._latest.is_valid_for(view):
                self._latest = Sample(view, cache)
            return self._latest
