import itertools
import sys

import pytest

import spsearch
from spsearch.embedded import search


@pytest.fixture(params=["numpy", "compiled"])
def each_path(request, monkeypatch):
    """Single examples go to the NumPy path that a new process starts on, and then to the kernels."""
    monkeypatch.setattr(search, "NUMPY_SEARCHES", sys.maxsize if request.param == "numpy" else 0)


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr(search, "NUMPY_SEARCHES", 0)


@pytest.fixture
def build(tmp_path):
    """Return a function that makes an index of some documents in a new folder."""
    made, names = [], itertools.count()

    def make(documents=(), **options):
        made.append(spsearch.create(tmp_path / f"index{next(names)}", **options))
        made[-1].add(documents)
        return made[-1]

    yield make
    for index in made:
        index.close()
