"""Document rules, hidden fields and masked fields."""

import json

import pytest

import spsearch
from spsearch import opensearch
from spsearch.cluster.connect import locate
from tests.secured.roles import grant, least, user_for
from tests.support.oracle import ids_of
from tests.support.rest import run_cli
from tests.support.served import assert_refused_unchanged

pytestmark = pytest.mark.filterwarnings("ignore:Values that did not fit")

TEAM_A = {"term": {"team": "a"}}
DOCUMENTS = {
    "1": {"body": "red fox", "note": "classified plan", "team": "a", "pay": 10},
    "2": {"body": "red whale", "note": "classified", "team": "a", "pay": 20},
    "3": {"body": "red fox runs", "note": "plan", "team": "b", "pay": 30},
    "4": {"body": "sea", "note": "plan", "team": "a", "pay": 40},
}


@pytest.fixture
def loaded(secured):
    secured.existing({})
    secured.rest.load(secured.name, DOCUMENTS)
    return secured


@pytest.fixture
def attached(loaded):
    spsearch.attach(loaded.target, ["body", "note"])
    return loaded


@pytest.fixture
def created(secured):
    """Its last document has a pay that the mapping cannot take, and which is set aside."""
    documents = DOCUMENTS | {"5": {"body": "red", "pay": "undisclosed"}}
    spsearch.create(secured.target, text_fields=["body", "note"], shards=secured.shards).add(
        {"id": id, **document} for id, document in documents.items()
    )
    return secured


@pytest.fixture(params=["attached", "created"])
def kind(request):
    """Makes `secured` an index of each kind in turn."""
    request.getfixturevalue(request.param)
    return request.param


def test_a_reader_finds_only_their_documents_with_everyones_scores(attached):
    index = spsearch.open(user_for(attached, "query", documents=TEAM_A).target)
    everyones = spsearch.open(attached.target).like(id="1")
    assert list(index.like(id="1")) == [hit for hit in everyones if hit.id != "3"]
    assert "3" not in ids_of(index.like(id="1", measure="related"))
    with pytest.raises(spsearch.NotFoundError):
        index.like(id="3")


@pytest.mark.parametrize("rule", [{"documents": TEAM_A}, {"hidden": ["pay"]}, {"masked": ["note"]}], ids=str)
def test_a_user_with_a_rule_cannot_attach_sync_or_detach(loaded, rule):
    limited = user_for(loaded, "attach", **rule)
    assert_refused_unchanged(loaded, limited.target, "document, field or mask rule")
    index = spsearch.attach(loaded.target, "body")
    loaded.rest.load(loaded.name, {"new": {"body": "fox", "team": "b"}})
    for refused in (spsearch.Index.sync, spsearch.Index.detach):
        with pytest.raises(spsearch.StorageError, match="document, field or mask rule"):
            refused(spsearch.open(limited.target))
    assert index.sync(recount=False) == spsearch.Synced(updated=1, recounted=False)


def test_sync_finds_a_document_that_an_earlier_one_skipped(loaded):
    index = spsearch.attach(loaded.target, "body")
    loaded.rest.load(loaded.name, {"skipped": {"body": "fox"}})
    state = f"spsearch.{loaded.name}/_doc/STATE"
    stored = loaded.rest("GET", state)["_source"]
    loaded.rest(
        "PUT", state, stored | {"marks": {shard: mark + 1 for shard, mark in stored["marks"].items()}}
    )
    assert index.sync().updated == 1


def test_a_document_rule_that_covers_the_companion_is_named(secured, kind):
    index, cluster = least("query")
    reader = secured.user(
        grant([secured.name, f"spsearch.{secured.name}"], *index, documents=TEAM_A), cluster=cluster
    )
    with pytest.raises(spsearch.StorageError, match="document rule also covers it"):
        spsearch.open(reader.target).like(text="fox")
    if kind == "attached":
        assert "document rule" in opensearch.why_unranked(locate(reader.target))


def test_a_document_rule_with_a_terms_lookup_is_named(attached):
    lookup = {"terms": {"team": {"index": attached.name, "id": "1", "path": "team"}}}
    with pytest.raises(spsearch.ServerError, match="has a terms lookup"):
        spsearch.open(user_for(attached, "query", documents=lookup).target)


def test_the_words_of_a_hidden_or_masked_text_field_are_never_shown(secured, kind):
    with pytest.raises(spsearch.StorageError, match="role hides 'note'"):
        spsearch.open(user_for(secured, "query", hidden=["note"]).target)
    with pytest.raises(spsearch.StorageError, match="role hides the field spsearch"):
        spsearch.open(user_for(secured, "query", hidden=["spsearch*"]).target)

    index = spsearch.open(user_for(secured, "query", masked=["note"]).target)
    assert index.engine.is_masked() and not spsearch.open(secured.target).engine.is_masked()
    for measure in ("sp", "related"):
        result = index.like(id="1", explain=True, measure=measure)
        assert "3" in ids_of(result) and "4" not in ids_of(result)
        assert not {"classified", "plan"} & set(json.dumps(result.to_json()).split('"'))
        assert ids_of(index.like(text="classified", measure=measure)) == []


@pytest.mark.parametrize("rule", ["hidden", "masked"])
def test_a_value_that_was_set_aside_obeys_the_rule_for_its_field(created, rule):
    assert spsearch.open(created.target).get("5")["pay"] == "undisclosed"
    reader = user_for(created, "query", **{rule: ["pay", "team"]})
    index = spsearch.open(reader.target)
    with pytest.warns(UserWarning, match="left out"):
        assert "pay" not in index.get("5")
    assert "undisclosed" not in repr([list(index.documents()), index.like(text="red", measure="related")])
    for where in ({"pay": "undisclosed"}, {"team": "a"}):
        assert ids_of(index.like(text="red", where=where)) == list(index.documents(where)) == []
    said = run_cli("like", reader.target, "--text", "red", "--field", "pay", "--json")
    assert '"5"' in said.stdout and "undisclosed" not in said.stdout + said.stderr


def test_the_rule_that_we_advise_hides_our_object_from_direct_readers(created):
    reader = created.user(grant(created.name, "read", hidden=["note", "spsearch*"]))
    search = {"docvalue_fields": ["spsearch.vector.bytes"]}
    assert "classified" not in str(reader.rest("POST", f"{created.name}/_search", search))
    probe = {"query": {"match": {"spsearch.vector": "classified"}}}
    assert reader.rest("POST", f"{created.name}/_search", probe)["hits"]["hits"] == []


def test_a_mirror_copies_only_what_its_user_sees(loaded, tmp_path):
    user = user_for(loaded, "mirror", documents=TEAM_A, hidden=["pay"], masked=["note"])
    with spsearch.mirror(user.target, tmp_path / "mirror", ["body", "note"]) as mirror:
        assert [id for id, _ in mirror.documents()] == ["1", "2", "4"]
        assert "pay" not in mirror.get("1") and ids_of(mirror.like(text="classified")) == []
        assert mirror.sync() == spsearch.Synced(updated=0, recounted=False)
