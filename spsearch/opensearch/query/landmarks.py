"""A client's copy of an index's landmarks. Choosing them hashes every id, so small changes keep it."""

import threading
from collections.abc import Mapping, Sequence
from itertools import count, repeat

import numpy as np

from spsearch.measure import landmarks, related
from spsearch.measure.landmarks import LAG, SMALL, Landmarks
from spsearch.model.arrays import Array, Rows
from spsearch.model.statistics import TermSpace
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage.encoding import VectorBatch, decode_all
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, only_vectors, vectors_in
from spsearch.opensearch.storage.resources import painless


class LandmarkSample:
    def __init__(self, searcher: Searcher) -> None:
        self._index = index = searcher.index
        script = {"source": painless("sample_hash"), "params": {"id": index.id_field}}
        order = [{"_script": {"type": "number", "script": script}}, {index.id_field: "asc"}]
        body = {"query": HAS_VECTOR, "size": landmarks.LANDMARKS, "sort": order}
        vectors = vectors_in(searcher.hits(body | only_vectors(index), index.no_pipeline))
        self._positions = dict(zip(vectors, count()))
        batch = decode_all(vectors.values())
        self._numbers = dict(zip(dict.fromkeys(batch.names), count()))
        terms, n = searcher.terms(self._numbers), index.state.totals.documents
        # The last entry is for a term that no landmark has, which is probably rarer than any that one has.
        df = [*(terms[name].documents for name in self._numbers), n // (4 * landmarks.LANDMARKS)]
        self._idf = related.idf(n, np.array(df))
        rows = self.rows(batch)
        self._landmarks = Landmarks(rows)
        self.median_idf = float(np.median(self._idf[rows.terms])) if len(rows.terms) else 0.0

    def rows(self, batch: VectorBatch, idf: Mapping[str, float] | None = None) -> Rows:
        """Weigh term vectors by the given idf, or else by the sample's, which guesses for unknown terms."""
        start, names, counts = batch
        terms = self._numbers_of(names)
        idfs = self._idf[terms] if idf is None else np.fromiter(map(idf.__getitem__, names), float)
        return Rows(start, terms, related.weight(counts, idfs))

    def dampings(self, ids: Sequence[str], rows: Rows) -> Array:
        own = np.fromiter(map(self._positions.get, ids, repeat(-1)), np.int64)
        dampings: Array = related.damping(self._landmarks.crowding(rows, own))
        return dampings

    def term_space(self, searcher: Searcher, names: Sequence[str]) -> TermSpace:
        terms = searcher.terms(names)
        df = np.array([terms[name].documents for name in names])
        return self._landmarks.term_space(self._numbers_of(names), df)

    def is_valid_for(self, index: ServerIndex) -> bool:
        """Whether the index has changed little enough. `marks` count the writes up to the last sync."""
        then, now = self._index.state, index.state
        if self._index.uuid != index.uuid:
            return False
        writes = abs(sum(now.marks.values()) - sum(then.marks.values()))
        changes, n = max(writes, abs(now.totals.documents - then.totals.documents)), now.totals.documents
        return then.generation == now.generation or (n > SMALL and changes <= LAG * n)

    def _numbers_of(self, names: Sequence[str]) -> Array:
        return np.fromiter(map(self._numbers.get, names, repeat(len(self._numbers))), np.int64, len(names))


class SampleCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: LandmarkSample | None = None

    def get(self, searcher: Searcher) -> LandmarkSample:
        with self._lock:
            if self._latest is None or not self._latest.is_valid_for(searcher.index):
                self._latest = LandmarkSample(searcher)
            return self._latest
