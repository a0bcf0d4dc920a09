"""The measures that Sp is compared with: the paper's seven, two more kinds of BM25, TF-IDF and `related`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from spsearch.evaluation.matrix.kernels import Positions, shared_sums
from spsearch.measure import hybrid, landmarks, related
from spsearch.model.arrays import Rows
from spsearch.relevance.metrics import Floats

Weigh = Callable[[csr_array], csr_array]
"""Turns rows of counts into rows of weights."""

LUCENE = "bm25-lucene"
_A, _B = 1.2, 0.95  # The paper's BM25 parameters.


class Rival:
    """A sum over shared terms: of the weights' products or, for weighted Jaccard, of their minima."""

    def __init__(
        self, counts: csr_array, weigh: Weigh, weigh_query: Weigh | None = None, *, jaccard: bool = False
    ) -> None:
        self._weigh, self._weigh_query, self._jaccard = weigh, weigh_query or weigh, jaccard
        weights = weigh(counts)
        self._postings, self._totals = weights.tocsc(), weights.sum(axis=1)

    def scores(self, queries: csr_array) -> Floats:
        weights = self._weigh_query(queries)
        sums = shared_sums(weights, self._postings, minima=self._jaccard)
        if self._jaccard:
            maxima = np.add.outer(weights.sum(axis=1), self._totals)
            maxima -= sums
            np.divide(sums, maxima, out=sums, where=maxima > 0)
        return sums

    def deciding_terms(self, query: csr_array, document: csr_array) -> list[int]:
        """The columns of the terms that add to a pair's score, largest part first."""
        x, y = self._weigh_query(query).toarray()[0], self._weigh(document).toarray()[0]
        parts = np.minimum(x, y) if self._jaccard else x * y
        return sorted(np.flatnonzero(parts > 0).tolist(), key=lambda t: -parts[t])


class Related(Rival):
    """The `related` measure, with the landmarks that an index of these ids would have."""

    def __init__(self, counts: csr_array, ids: Sequence[str]) -> None:
        idf = related.idf(len(ids), _document_frequencies(counts))
        weigh = _unit(lambda rows: _with_data(rows, related.weight(rows.data, idf[rows.indices])))
        chosen = sorted(range(len(ids)), key=lambda row: (landmarks.sample_hash(ids[row]), ids[row]))
        del chosen[landmarks.LANDMARKS :]
        places = np.full(len(ids), -1)
        places[chosen] = np.arange(len(chosen))
        crowding = landmarks.Landmarks(_rows(weigh(counts[chosen]))).crowding(_rows(weigh(counts)), places)
        self._damping: Floats = related.damping(crowding)
        super().__init__(counts, weigh)

    def scores(self, queries: csr_array) -> Floats:
        return super().scores(queries) * self._damping


def rivals(counts: csr_array, classes: Positions) -> dict[str, Callable[[], Rival]]:
    """Return a factory for each rival, so that only one weighted copy of the collection exists at a time.

    A term outside the collection has idf and icf 0.
    """
    n, df = counts.shape[0], _document_frequencies(counts)
    members = csr_array((np.ones(n), (classes.astype(np.int32), np.arange(n, dtype=np.int32))))
    cf = _document_frequencies(members @ counts)
    idf = np.log(n / np.maximum(df, 1)) * (df > 0)
    icf = np.log(1 + len(np.unique(classes)) / np.maximum(cf, 1)) * (cf > 0)
    factors = {"": np.ones_like(idf), "-idf": idf, "-icf": icf}
    return {
        "bm25": partial(_paper_bm25, counts, np.log((n - df + 0.5) / (df + 0.5))),
        "bm25-idf": partial(_paper_bm25, counts, idf),
        LUCENE: partial(lucene_bm25, counts),
        **{f"cos{name}": partial(Rival, counts, _unit(_tf(by))) for name, by in factors.items()},
        **{f"wjac{name}": partial(Rival, counts, _tf(by), jaccard=True) for name, by in factors.items()},
    }


def lucene_bm25(counts: csr_array) -> Rival:
    """BM25 as a server scores a `match` of the whole text, apart from its rounding of lengths."""
    n, mean_length = counts.shape[0], _mean_length(counts)
    frequencies, of_term = np.unique(_document_frequencies(counts), return_inverse=True)
    idf = np.array([hybrid.idf(n, df) for df in frequencies.tolist()])[of_term]
    return Rival(
        counts,
        lambda rows: _with_data(
            rows, hybrid.saturation(rows.data, _per_cell(rows, rows.sum(axis=1)) / mean_length)
        ),
        lambda rows: _with_data(rows, rows.data * idf[rows.indices]),
    )


def tf_idf(counts: csr_array) -> Rival:
    """The cosine of scikit-learn's TF-IDF with `sublinear_tf`, whose idf is smoothed and at least 1."""
    return Rival(counts, _unit(_tf(1 + np.log((1 + counts.shape[0]) / (1 + _document_frequencies(counts))))))


def shared_terms(counts: csr_array) -> Rival:
    """The number of shared terms. A document that shares none is not a hit."""
    return Rival(counts, lambda rows: _with_data(rows, np.ones(rows.nnz)))


def _paper_bm25(counts: csr_array, idf: Floats) -> Rival:
    mean_length = _mean_length(counts)

    def saturated(rows: csr_array) -> Floats:
        lengths = _per_cell(rows, rows.sum(axis=1))
        return np.asarray(rows.data * (_A + 1) / (rows.data + _A * (1 - _B + _B * lengths / mean_length)))

    return Rival(
        counts,
        lambda rows: _with_data(rows, saturated(rows)),
        lambda rows: _with_data(rows, saturated(rows) * idf[rows.indices]),
    )


def _tf(factor: Floats) -> Weigh:
    return lambda rows: _with_data(rows, (1 + np.log(rows.data)) * factor[rows.indices])


def _unit(weigh: Weigh) -> Weigh:
    def normalised(rows: csr_array) -> csr_array:
        weights = weigh(rows)
        norms = np.sqrt(weights.power(2).sum(axis=1))
        return _with_data(rows, weights.data / _per_cell(rows, np.where(norms > 0, norms, 1)))

    return normalised


def _document_frequencies(rows: csr_array) -> Positions:
    return np.bincount(rows.indices, minlength=rows.shape[1])


def _mean_length(counts: csr_array) -> float:
    return float(max(counts.sum(), 1) / counts.shape[0])


def _per_cell(rows: csr_array, by_row: Floats) -> Floats:
    """Repeat a row's value for each of its cells."""
    return np.repeat(by_row, np.diff(rows.indptr))


def _rows(weights: csr_array) -> Rows:
    return Rows(weights.indptr, weights.indices, weights.data)


def _with_data(rows: csr_array, data: Floats) -> csr_array:
    return csr_array((data, rows.indices, rows.indptr), shape=rows.shape)
