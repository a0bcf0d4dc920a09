"""The pairwise matrix, and the scikit-learn estimators."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import spsearch
from spsearch.measure.reference import Reference
from spsearch.measure.sp import round_score
from spsearch.sklearn import SpNeighborsClassifier, SpNeighborsTransformer

TEXTS = [
    "late goal wins",
    "keeper saves goal",
    "keeper wins late",
    "bank cuts rates",
    "bank rates up",
    "cuts up",
]
LABELS = ["sport"] * 3 + ["money"] * 3


def counts(rows, columns=40, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(0.4, (rows, columns)) * rng.integers(1, 4, (rows, columns))


def reference_matrix(queries, collection):
    queries, collection = (
        [{t: c for t, c in enumerate(row) if c} for row in m.tolist()] for m in (queries, collection)
    )
    reference = Reference(collection)
    return np.array([[round_score(reference.sp(x, y)) for y in collection] for x in queries])


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array, sparse.csc_array]
)
def test_the_matrix_is_the_references(form):
    queries, collection = counts(40, seed=1) * 2, counts(60)
    queries[0] = collection[0] = collection[:, 0] = 0
    collection[1, 1], queries[1, 1] = 2**40, 2**41
    assert np.array_equal(
        spsearch.sp_matrix(form(queries), form(collection)), reference_matrix(queries, collection)
    )


def test_only_the_order_of_the_counts_matters():
    assert np.array_equal(spsearch.sp_matrix(np.log1p(counts(30))), reference_matrix(counts(30), counts(30)))


def test_stored_zeros_and_repeated_entries_are_read_as_scipy_reads_them_and_left_alone():
    untidy = sparse.csr_matrix(([1, 1, 0, 2, 1], [1, 1, 0, 1, 0], [0, 3, 4, 5]))
    assert np.array_equal(spsearch.sp_matrix(untidy), reference_matrix(untidy.toarray(), untidy.toarray()))
    assert untidy.nnz == 5


@pytest.mark.parametrize(
    "wrong", [[[1, -1]], [[1, np.nan]], [[1, np.inf]], [[1, 2, 3]], [1, 2], ["a text"], None]
)
def test_what_is_not_a_matching_count_matrix_is_refused(wrong):
    with pytest.raises(spsearch.InputError):
        spsearch.sp_matrix(wrong, [[1, 2]])


@pytest.mark.parametrize("columns", [40, 20_000])
def test_neighbours_are_the_top_of_the_matrix(columns):
    collection = counts(50, columns)
    scores = spsearch.sp_matrix(collection)
    distances, rows = SpNeighborsTransformer(4).fit(collection).kneighbors(collection)
    assert np.array_equal(rows, np.argsort(-scores, axis=1, kind="stable")[:, :4])
    assert np.allclose(1 - distances, np.take_along_axis(scores, rows, 1) / scores.diagonal()[:, None])


def test_too_few_hits_are_filled_up_at_distance_one():
    distances, rows = SpNeighborsTransformer(3).fit(np.eye(4)).kneighbors([[0, 1, 0, 0], [0, 0, 0, 0]])
    assert rows.tolist() == [[1, 0, 2], [0, 1, 2]]
    assert distances.tolist() == [[0, 1, 1], [1, 1, 1]]


@pytest.mark.parametrize(
    ("mode", "row"),
    [("distance", [0, 1, 1, 0]), ("similarity", [1, 0, 0, 0]), ("connectivity", [1, 1, 0, 0])],
)
def test_each_mode_stores_its_own_values(mode, row):
    assert SpNeighborsTransformer(2, mode=mode).fit_transform(np.eye(4)).toarray()[0].tolist() == row


def test_the_transformer_feeds_estimators_that_take_precomputed_distances():
    steps = CountVectorizer(), SpNeighborsTransformer(2)
    model = make_pipeline(*steps, KNeighborsClassifier(2, metric="precomputed")).fit(TEXTS, LABELS)
    assert model.predict(["late keeper", "rates"]).tolist() == ["sport", "money"]
    clusters = make_pipeline(*steps, DBSCAN(0.95, min_samples=2, metric="precomputed")).fit_predict(TEXTS)
    assert clusters.tolist() == [0, 0, 0, 1, 1, 1]


def test_the_classifier_can_be_tuned_and_pickled_in_a_pipeline():
    grid = {
        "spneighborsclassifier__n_neighbors": [1, 3],
        "spneighborsclassifier__weights": ["uniform", "similarity"],
    }
    model = GridSearchCV(make_pipeline(CountVectorizer(), SpNeighborsClassifier()), grid, cv=3).fit(
        TEXTS, LABELS
    )
    assert model.best_score_ == 1
    assert pickle.loads(pickle.dumps(model)).predict(["late keeper", "rates"]).tolist() == ["sport", "money"]


def test_the_classifier_votes_as_an_index_does(tmp_path):
    collection, queries, labels = counts(60), counts(40, seed=1), np.arange(60) % 5
    rows, examples = (
        [{f"t{t}": c for t, c in enumerate(r) if c} for r in m.tolist()] for m in (collection, queries)
    )
    with spsearch.create(tmp_path) as index:
        index.add({"id": f"{n:02}", "text": text, "label": labels[n]} for n, text in enumerate(rows))
        expected = [each.label for each in index.classify(examples, 4)]
    assert SpNeighborsClassifier(4).fit(collection, labels).predict(queries).tolist() == expected


def test_only_hits_vote_and_with_none_the_class_shares_stand_in():
    model = SpNeighborsClassifier(3).fit(np.eye(4), list("abbb"))
    assert model.predict_proba([[1, 0, 0, 0], [0, 0, 0, 0]]).tolist() == [[1, 0], [0.25, 0.75]]


@parametrize_with_checks(
    [SpNeighborsTransformer(), SpNeighborsClassifier(), SpNeighborsClassifier(weights="similarity")]
)
def test_estimator_checks(estimator, check):
    check(estimator)
