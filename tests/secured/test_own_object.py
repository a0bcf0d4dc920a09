"""The copies in our object show a reader neither more nor less than the fields themselves do."""

import pytest

import spsearch
from tests.secured.roles import user_for


@pytest.fixture(scope="module")
def shards():
    """These checks are the client's, whatever the shards."""
    return 1


def test_a_hidden_text_field_is_refused_even_if_it_was_mapped_after_attaching(secured):
    secured.existing({"1": "red fox"})
    index = spsearch.attach(secured.target, ["body", "note"])
    secured.rest.load(secured.name, {"2": {"body": "red", "note": "classified"}})
    index.sync(recount=False)
    with pytest.raises(spsearch.StorageError, match="role hides 'note'"):
        spsearch.open(user_for(secured, "query", hidden=["note"]).target)
