"""scikit-learn estimators that find neighbours by Sp. They take term counts, as from `CountVectorizer`."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from spsearch.embedded.pairwise import Collection
from spsearch.errors import UsageError, import_extra
from spsearch.model.arguments import at_least
from spsearch.model.arrays import Array

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data  # noqa: E402

__all__ = ["SpNeighborsClassifier", "SpNeighborsTransformer"]


class _SpNeighbors(BaseEstimator):  # type: ignore[misc]
    n_neighbors: int

    def kneighbors(self, X: Any, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        """Return the distances, `1 - similarity`, and the training rows of each row's nearest neighbours.

        If too few training rows share a term, the first of the others pad the result, at distance 1.
        """
        check_is_fitted(self)
        k = at_least(1, "n_neighbors", self.n_neighbors if n_neighbors is None else n_neighbors)
        if k > self.n_samples_fit_:
            raise UsageError(
                f"{k} neighbours are needed, and n_samples_fit = {self.n_samples_fit_}. Lower n_neighbors."
            )
        rows, similarities = self._nearest(X, k)
        for found in rows:
            if (missing := found < 0).any():
                found[missing] = np.setdiff1d(np.arange(k), found)[: missing.sum()]
        return (1 - similarities, rows) if return_distance else rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags

    def _fit(self, X: Any) -> Self:
        at_least(1, "n_neighbors", self.n_neighbors)
        check_non_negative(X, type(self).__name__)
        self._collection = Collection(X)
        self.n_samples_fit_ = self._collection.size
        return self

    def _nearest(self, X: Any, k: int) -> tuple[Array, Array]:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        check_non_negative(X, type(self).__name__)
        return self._collection.nearest(X, k)


class SpNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _SpNeighbors):  # type: ignore[misc]
    """Turn counts into a sparse graph of each row's nearest training rows, as `KNeighborsTransformer` does.

    `mode` is "distance" (`1 - similarity`, for estimators with `metric="precomputed"`), "similarity" or
    "connectivity". As there, distance mode keeps one neighbour more, since a training row finds itself.
    """

    def __init__(self, n_neighbors: int = 5, *, mode: str = "distance") -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode

    def fit(self, X: Any, y: Any = None) -> Self:
        _one_of("mode", self.mode, ("distance", "similarity", "connectivity"))
        self._fit(validate_data(self, X, accept_sparse="csr"))
        self._n_features_out = self.n_samples_fit_
        return self

    def transform(self, X: Any) -> Any:
        k = self.n_neighbors + (self.mode == "distance")
        distances, rows = self.kneighbors(X, k)
        values = {"distance": distances, "similarity": 1 - distances, "connectivity": np.ones(rows.shape)}
        graph = values[self.mode].ravel(), rows.ravel(), np.arange(0, rows.size + 1, k)
        return sparse.csr_matrix(graph, shape=(len(rows), self.n_samples_fit_))


class SpNeighborsClassifier(ClassifierMixin, _SpNeighbors):  # type: ignore[misc]
    """Label each row by a vote of its nearest training rows. `weights` is "uniform" or "similarity".

    Only rows that share a term vote. With none, the result is the classes' shares of the training set.
    """

    def __init__(self, n_neighbors: int = 5, *, weights: str = "uniform") -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights

    def fit(self, X: Any, y: Any) -> Self:
        _one_of("weights", self.weights, ("uniform", "similarity"))
        X, y = validate_data(self, X, y, accept_sparse="csr")
        check_classification_targets(y)
        self.classes_, self._labels = np.unique(y, return_inverse=True)
        return self._fit(X)

    def predict_proba(self, X: Any) -> Array:
        """Return each class's share of the votes. In a tie, the nearest row's class gets one ulp more."""
        rows, similarities = self._nearest(X, self.n_neighbors)
        weights = similarities if self.weights == "similarity" else (rows >= 0).astype(np.float64)
        labels, each = self._labels[rows], np.arange(len(rows))
        votes = np.zeros((len(rows), len(self.classes_)))
        np.add.at(votes, (each[:, None], labels), weights)
        silent = ~votes.any(axis=1)
        votes[silent] = np.bincount(self._labels)
        shares: Array = votes / votes.sum(axis=1, keepdims=True)

        # So that `predict` is always the argmax, and breaks ties as `Index.classify` does.
        leading = shares == shares.max(axis=1, keepdims=True)
        winners = labels[each, leading[each[:, None], labels].argmax(axis=1)]
        tied = (leading.sum(axis=1) > 1) & ~silent
        shares[tied, winners[tied]] = np.nextafter(shares[tied, winners[tied]], 1)
        return shares

    def predict(self, X: Any) -> Any:
        winners = self.predict_proba(X).argmax(axis=1)
        return self.classes_[winners]


def _one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise UsageError(f"{name} is {value!r}. Choose one of {', '.join(choices)}.")
