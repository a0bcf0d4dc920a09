"""What goes in comes out, on every engine, and bad input loses nothing."""

import datetime

import pytest

import spsearch
from spsearch.readers import Reader
from tests.support.oracle import (
    Oracle,
    as_documents,
    assert_as_fresh_build,
    assert_hits,
    ids_of,
    random_texts,
)
from tests.support.rest import Rest


def test_an_index_records_its_settings(make_index):
    made = make_index(
        [{"key": 7, "body": "running foxes"}], analyzer="english", text_fields="body", id_field="key"
    )
    with spsearch.open(made.target) as index:
        assert index.settings == spsearch.Settings("english", ("body",), "key")
        assert [(hit.id, hit.document["key"]) for hit in index.like(text="The fox runs")] == [("7", "7")]
        assert (index.info().documents, index.info().terms) == (1, 2)


def test_create_never_replaces_an_index(make_index):
    index = make_index({"a": "red fox"})
    with pytest.raises(spsearch.StorageError):
        spsearch.create(index.target)
    assert index.get("a")["text"] == "red fox"


def test_a_binary_index_weighs_by_idf_and_can_keep_no_text(make_index):
    texts = random_texts(50)
    index = make_index(texts, binary=True, keep_text=False)
    assert_hits(index.like(text=texts["d3"]), Oracle(texts, binary=True).like(texts=[texts["d3"]]))
    assert index.get("d3") == {"id": "d3"}
    assert {count for record in index.engine.scan() for count in record.vector.values()} == {1}


def test_any_term_and_any_id_survive(make_index):
    odd = ["a", "A", "a/", "a+", "0x61", "é", "\x00", "🙂", "x" * 300, "я" * 50, "STATE", "_id"]
    texts = {
        id: f"{term} {term} {odd[i - 1]}" for i, term in enumerate(odd) for id in [f"{term[:99]} /?#%,{i}"]
    }
    index, oracle = make_index(texts, analyzer="whitespace"), Oracle(texts)
    for id in texts:
        assert_hits(index.like(id=id), oracle.like([id]))
    assert index.verify().ok


def test_fields_of_any_name_and_type_are_kept_and_filterable(make_index):
    values = [1, "one", {"deep": [1, {"er": 2}]}, [1, "two", None], True, 2.5, None, "x" * 50_000]
    documents = [{"id": f"v{i}", "text": "fox", "value": value} for i, value in enumerate(values)]
    documents += [{"id": f"n{n}", "text": "fox"} | {f"name{n}-{i}": i for i in range(55)} for n in range(20)]
    odd = {
        "_id": 1,
        "_source": 2,
        "": 3,
        ".": 4,
        "value.x": 5,
        "a..b": 6,
        "spsearch": 7,
        "o": {"": 8},
        "text.x": 9,
    }
    documents.append({"id": "odd", "text": "fox", **odd})
    index = make_index(documents)
    assert dict(index.documents()) == {document["id"]: document for document in documents}
    for where, expected in [
        ({"value": 1}, ["v0", "v3"]),
        ({"value.deep.er": 2}, ["v2"]),
        ({"value": "x" * 50_000}, ["v7"]),
        ({"name19-54": {"gte": 0}}, ["n19"]),
        ({"spsearch": 7, "_id": 1}, ["odd"]),
    ]:
        assert ids_of(index.like(text="fox", where=where)) == expected


def test_a_bad_document_stops_the_stream_and_what_came_before_is_kept(make_index):
    index, texts = make_index(), random_texts(5)
    for bad, message in [
        ({"text": "no id"}, "no values for 'id'"),
        ({"id": "x" * 513}, "512 bytes"),
        ({"id": "x", "text": {"fox": "many"}}, "Document 'x'"),
        ({"id": "x", "text": "\ud800"}, "Document 'x'"),
        ("just text", "not a document"),
    ]:
        with pytest.raises(spsearch.InputError, match=f"{message}.*Indexed before it: 5"):
            index.add([*as_documents(texts), bad, {"id": "after", "text": "w1"}])
    assert_as_fresh_build(index, texts)


def test_the_callers_own_exception_passes_through_and_leaves_a_sound_index(make_index):
    def documents():
        yield {"id": "a", "text": "red fox", "day": datetime.date(2024, 5, 1)}
        raise ZeroDivisionError

    index = make_index()
    with pytest.raises(ZeroDivisionError):
        index.add(documents())
    assert (index.get("a")["day"], index.verify().ok) == ("2024-05-01", True)


def test_on_bad_skips_and_goes_on(make_index):
    errors = []
    assert make_index().add([{"text": "no id"}, {"id": "a", "text": "fox"}], on_bad=errors.append) == 1
    assert len(errors) == 1


def test_deleting_everything_leaves_no_histogram(make_index):
    texts = random_texts(10)
    index = make_index(texts)
    index.delete(texts)
    assert (len(index), index.info().terms, len(index.like(text="w0"))) == (0, 0, 0)


def test_text_in_another_field_is_not_passed_over_in_silence(make_index, tmp_path):
    index = make_index({"a": "red fox"})
    (tmp_path / "news.csv").write_text("id,body\na,blue sea\n")
    with pytest.raises(spsearch.UsageError, match="text is in body"):
        index.add(Reader(tmp_path / "news.csv", text_fields=["body"]))
    assert index.get("a")["text"] == "red fox"
    with pytest.warns(UserWarning, match="No added document has a value for 'text'"):
        assert index.add([{"id": "b", "body": "blue sea"}]) == 1


def test_what_can_be_no_id_or_stored_value_finds_nothing(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        index.add([{"id": "a", "text": "fox", "tag": "red"}])
        with pytest.raises(spsearch.InputError, match="None cannot be an id"):
            index.get(None)
        assert list(index.documents({"tag": "\udcff" * 300})) == []  # As from a shell in another encoding.


def test_a_connection_is_closed_when_no_index_takes_it_over(server_url, new_target, monkeypatch):
    closed, target = [], new_target(server_url)
    monkeypatch.setattr("opensearchpy.OpenSearch.close", lambda client: closed.append(client))
    with pytest.raises(spsearch.NotFoundError):
        spsearch.open(target)
    with pytest.raises(spsearch.NotFoundError):
        spsearch.attach(target, "body")
    Rest(server_url).load(target.rpartition("/")[2], {"a": {"body": "fox"}})
    spsearch.plan_attach(target, "body")
    assert len(closed) == 3


def test_rows_whose_id_is_nan_do_not_replace_each_other(tmp_path):
    with spsearch.create(tmp_path / "index") as index, pytest.raises(spsearch.InputError, match="be an id"):
        index.add([{"id": float("nan"), "text": "oak"}, {"id": float("nan"), "text": "ash"}])
