import pytest

from tests.readers.conftest import pipe, write  # noqa: F401


@pytest.fixture
def ids():
    return lambda index: [id for id, _ in index.documents()]
