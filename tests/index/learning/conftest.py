import pytest

import spsearch
from tests.support.tickets import FIELDS, tickets


@pytest.fixture
def folder_of(tmp_path):
    """Return a function that indexes some tickets in a new folder."""
    opened = []

    def make(documents=None, **options):
        opened.append(spsearch.create(tmp_path / f"index{len(opened)}", text_fields=FIELDS, **options))
        opened[-1].add(tickets() if documents is None else documents)
        return opened[-1]

    yield make
    for index in opened:
        index.close()


@pytest.fixture(scope="session")
def taught(tmp_path_factory):
    """A folder that has learned from its links with every kind of signal, and the report."""
    with spsearch.create(tmp_path_factory.mktemp("taught") / "index", text_fields=FIELDS) as index:
        index.add(tickets())
        signals = ["created", "component"]
        yield index, index.learn(links_field="duplicate_of", signals=signals, vector_field="embedding")
