"""An estimator that a release pickled loads, and finds the same neighbours as one that is fitted now."""

import pickle

import numpy as np
import pytest

from spsearch.sklearn import SpNeighborsClassifier
from tests.promises.released import COMMITS

FIT = """import numpy, pickle, sys
from spsearch.sklearn import SpNeighborsClassifier
counts = numpy.random.default_rng(0).poisson(0.6, (700, 40))
model = SpNeighborsClassifier().fit(counts[:600], numpy.arange(600) % 3)
with open(sys.argv[1], "wb") as file:
    pickle.dump((model, counts[600:]), file)"""


@pytest.mark.parametrize("format", COMMITS)
def test_a_released_estimator_agrees_with_one_fitted_now(run_released, format, tmp_path):
    done = run_released("-c", FIT, tmp_path / "model.pickle", format=format)
    assert done.returncode == 0, done.stderr
    released, queries = pickle.loads((tmp_path / "model.pickle").read_bytes())
    counts = np.random.default_rng(0).poisson(0.6, (700, 40))
    fitted = SpNeighborsClassifier().fit(counts[:600], np.arange(600) % 3)
    np.testing.assert_array_equal(released.kneighbors(queries), fitted.kneighbors(queries))
    np.testing.assert_array_equal(released.predict_proba(queries), fitted.predict_proba(queries))
