"""Compiles the search kernels into numba's cache, so that two test workers do not both compile them.

python -m tests.support.kernels
"""

import tempfile

import spsearch
from spsearch.embedded.search import NUMPY_SEARCHES

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, spsearch.create(folder) as index:
        index.add({"id": id, "text": text} for id, text in enumerate(["red fox", "red fox", "red den"]))
        for measure in ("sp", "related"):
            index.like_each(["red fox"] * (NUMPY_SEARCHES + 1), measure=measure)
            index.like(id=[0, 2], measure=measure)
