"""The copies in our object show a reader neither more nor less than the fields themselves do."""

import pytest

import spsearch
from tests.secured.roles import user_for
from tests.support.oracle import ids_of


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


@pytest.mark.parametrize("measure", ["sp", "related"])
def test_a_search_for_ids_alone_obeys_the_field_rules(secured, measure):
    index = spsearch.create(secured.target, text_fields=["body", "note"], measure=measure)
    index.add([{"id": "1", "body": "red fox", "note": "classified", "team": "a"}, {"id": "2", "body": "sea"}])
    hiding = spsearch.open(user_for(secured, "query", hidden=["team"]).target)
    masking = spsearch.open(user_for(secured, "query", masked=["note"]).target)
    assert ids_of(hiding.like(text="red", where={"team": "a"}, fields=[])) == []
    assert ids_of(masking.like(text="classified", fields=[])) == []
    assert ids_of(masking.like(text="red", where={"team": "a"}, fields=[])) == ["1"]


def test_a_document_whose_text_was_edited_keeps_the_values_that_were_set_aside(secured):
    index = spsearch.create(secured.target)
    index.add([{"id": "1", "text": "red", "pay": 10}, {"id": "2", "text": "fox", "pay": "undisclosed"}])
    secured.rest("POST", f"{secured.name}/_update/2?refresh=true", {"doc": {"text": "whale"}})
    assert index.get("2") == {"id": "2", "text": "whale", "pay": "undisclosed"}
