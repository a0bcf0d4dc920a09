"""Attaching to an application's index, and leaving it."""

import itertools

import pytest

import spsearch
from spsearch.cluster import changes
from tests.mirroring.support import shrink
from tests.support.oracle import Oracle, assert_as_fresh_build, assert_hits, ids_of, random_texts
from tests.support.proxy import Drop, Proxy, Reply
from tests.support.rest import run_cli
from tests.support.served import Served

TEXTS = random_texts(40)
TEXT = {"type": "text"}


def test_attach_adds_one_field_and_detach_removes_it(served):
    served.existing(TEXTS, {"dynamic": "strict", "_meta": {"theirs": 1}}, number_of_shards=3)
    index = spsearch.attach(served.target, "body")
    assert_as_fresh_build(index, TEXTS)
    assert served.source("d1").keys() == {"body", "spsearch"}
    assert index.get("d1") == {"body": TEXTS["d1"]}

    index.add([{"id": "new", "body": "w1 w2"}])
    index.delete("d0")
    assert_as_fresh_build(index, {id: text for id, text in TEXTS.items() if id != "d0"} | {"new": "w1 w2"})

    assert index.detach() == 40
    assert served.source("d1") == {"body": TEXTS["d1"]}
    assert served.rest("GET", f"spsearch.{served.name}", ok=[404])["status"] == 404
    assert served.rest("GET", served.name)[served.name]["mappings"]["_meta"] == {"theirs": 1}
    with pytest.raises(spsearch.StorageError, match="not attached"):
        spsearch.open(served.target)
    assert spsearch.attach(served.target, "body", binary=True).verify().ok


def test_the_fields_own_analyzer_applies_to_documents_and_to_long_examples(served):
    analysis = {
        "analyzer": {"pairs": {"tokenizer": "standard", "filter": ["lowercase", "stemmer", "shingle"]}}
    }
    mappings = {"properties": {"body": {"type": "text", "analyzer": "pairs"}}}
    served.existing({"a": "Running foxes", "b": "foxes running", "c": "sea"}, mappings, analysis=analysis)
    index = spsearch.attach(served.target, "body")
    assert [(hit.id, hit.similarity == 1) for hit in index.like(text="runs FOX")] == [
        ("a", True),
        ("b", False),
    ]
    assert ids_of(index.like(text="filler " * 20_000 + "seas")) == ["c"]


@pytest.mark.parametrize(
    ("properties", "source", "field"),
    [
        (
            {"a": {"properties": {"b": TEXT}}},
            lambda text: {"a": [{"b": word} for word in text.split()]},
            "a.b",
        ),
        ({"a": {"properties": {"b": TEXT}}}, lambda text: {"a.b": text}, "a.b"),
        ({"a": {"type": "keyword", "fields": {"words": TEXT}}}, lambda text: {"a": text}, "a.words"),
        (
            {"a": TEXT | {"copy_to": "all"}, "b": {"type": "keyword", "copy_to": "all"}, "all": TEXT},
            lambda text: dict(zip("ab", text.split(" ", 1), strict=True)),
            "all",
        ),
    ],
    ids=["object", "dotted name", "multi-field", "copy_to"],
)
def test_field_shapes_that_work(served, properties, source, field):
    served.existing({}, {"properties": properties})
    served.rest.load(served.name, {id: source(text) for id, text in TEXTS.items()})
    index = spsearch.attach(served.target, field)
    assert_hits(index.like(text=TEXTS["d3"]), Oracle(TEXTS).like(texts=[TEXTS["d3"]]))


@pytest.mark.parametrize(
    ("mappings", "field", "message"),
    [
        ({"_source": {"enabled": False}}, "body", "does not store _source"),
        ({"_source": {"excludes": ["secret"]}}, "body", r"excludes \(secret\)"),
        ({"properties": {"a": {"type": "nested", "properties": {"b": TEXT}}}}, "a.b", "nested field 'a'"),
        ({"properties": {"body": {"type": "keyword"}}}, "body", "type keyword"),
        ({"properties": {"body": TEXT, "spsearch": TEXT}}, "body", "did not map"),
        ({}, "bdoy", r"no field 'bdoy' \(its text fields are body\)"),
    ],
)
def test_what_cannot_work_is_refused_by_name_and_changes_nothing(served, mappings, field, message):
    served.existing({}, mappings)
    before = served.rest("GET", served.name)
    with pytest.raises(spsearch.Error, match=message):
        spsearch.attach(served.target, field)
    assert served.rest("GET", served.name) == before


def test_a_pipeline_needs_consent_even_when_it_comes_later(default):
    default.existing(TEXTS)
    index = spsearch.attach(default.target, "body")
    default.rest("PUT", "_ingest/pipeline/nothing", {"processors": []})
    default.rest("PUT", f"{default.name}/_settings", {"default_pipeline": "nothing"})
    for refused in (index.sync, lambda: spsearch.attach(default.target, "body")):
        with pytest.raises(spsearch.StorageError, match=r"default_pipeline 'nothing'.*--allow-pipeline"):
            refused()
    spsearch.attach(default.target, "body", allow_pipeline=True)
    assert index.sync().recounted


def test_a_dry_run_says_what_would_change_and_writes_nothing(default):
    default.existing(TEXTS)
    with Proxy(default.url) as proxy:
        said = run_cli("attach", default.through(proxy), "--text-field", "body", "--dry-run").stdout
    assert all(words in said for words in ("vector (text)", "Update 40 documents", "disk", "spsearch."))
    posts = [request.path.partition("?")[0] for request in proxy.requests if request.method != "GET"]
    assert all(path.endswith(("_search", "_mtermvectors")) for path in posts)


def test_a_concurrent_write_by_the_application_is_never_lost(served):
    served.existing(TEXTS)
    rounds = itertools.count()

    def write_first(request, forward):
        if "_bulk" in request.path and next(rounds) == 0:
            served.rest("PUT", f"{served.name}/_doc/d1", {"body": "w1 rewritten"})
            served.rest("DELETE", f"{served.name}/_doc/d2")
        return forward()

    with Proxy(served.url, intercept=write_first) as proxy:
        spsearch.attach(served.through(proxy), "body")
    expected = {id: text for id, text in TEXTS.items() if id != "d2"} | {"d1": "w1 rewritten"}
    assert_as_fresh_build(spsearch.open(served.target), expected)
    assert served.source("d1")["body"] == "w1 rewritten"


def test_an_interrupted_attach_resumes_without_rewriting_what_was_done(default):
    default.existing(TEXTS, number_of_shards=2)
    rounds = itertools.count()

    def fail(request, forward):
        turn = next(rounds) if "_bulk" in request.path else None
        if turn == 0:
            forward()
            raise Drop  # The first shard's documents are written, and the reply is lost.
        return Reply(400, {"error": "cut off"}) if turn == 2 else forward()

    with Proxy(default.url, intercept=fail) as proxy, pytest.raises(spsearch.ServerError, match="cut off"):
        spsearch.attach(default.through(proxy), "body")
    default.rest("POST", f"{default.name}/_refresh")
    assert 0 < spsearch.open(default.target).info().drift.missing < 40
    assert_as_fresh_build(spsearch.attach(default.target, "body"), TEXTS)
    hits = default.rest("POST", f"{default.name}/_search", {"size": 40, "version": True})["hits"]["hits"]
    assert {hit["_version"] for hit in hits} == {2}


def test_an_index_that_requires_routing(served):
    served.existing({}, {"_routing": {"required": True}}, number_of_shards=4)
    lines = [[{"index": {"_id": id, "routing": id[-1]}}, {"body": text}] for id, text in TEXTS.items()]
    served.rest("POST", f"{served.name}/_bulk", list(itertools.chain(*lines)))
    index = spsearch.attach(served.target, "body")
    assert_hits(index.like(text=TEXTS["d3"]), Oracle(TEXTS).like(texts=[TEXTS["d3"]]))
    assert index.delete("d0") == 1
    assert_as_fresh_build(index, {id: text for id, text in TEXTS.items() if id != "d0"})
    with pytest.raises(spsearch.UsageError, match="requires routing"):
        index.add([{"id": "new", "body": "w1"}])
    assert index.detach() == 39


def test_where_uses_the_applications_own_mapping(served):
    served.existing({}, {"properties": {"body": TEXT, "day": {"type": "date"}}})
    served.rest.load(
        served.name, {f"d{i}": {"body": "fox", "day": f"2024-0{i}-01", "by": f"A {i}"} for i in (1, 2, 3)}
    )
    index = spsearch.attach(served.target, "body")
    assert ids_of(index.like(text="fox", where={"day": {"gte": "2024-02-01"}, "by": ["A 1", "A 3"]})) == [
        "d3"
    ]
    with pytest.raises(spsearch.NotFoundError, match="no field 'author'"):
        index.like(text="fox", where={"author": "A"})


def test_a_shrunk_index_is_attached_and_detached_whole(default, new_target, monkeypatch):
    monkeypatch.setattr(changes, "PAGE", 7)  # Up to four documents share each sequence number.
    source = Served(new_target(default.url))
    source.existing(TEXTS, number_of_shards=4)
    shrink(default.rest, source.name, default.name)
    index = spsearch.attach(default.target, "body")
    assert not index.info().drift
    assert_as_fresh_build(index, TEXTS)
    assert index.detach() == len(TEXTS)


def test_not_applies_to_a_key_of_a_flat_object(default):
    if default.rest("GET", "")["version"].get("distribution") != "opensearch":
        pytest.skip("only OpenSearch has flat_object")
    default.existing({}, {"properties": {"body": TEXT, "labels": {"type": "flat_object"}}})
    default.rest.load(default.name, {id: {"body": "fox", "labels": {"team": id}} for id in "ab"})
    index = spsearch.attach(default.target, "body")
    assert ids_of(index.like(text="fox", where={"labels.team": {"not": "a"}})) == ["b"]
    assert ids_of(index.like(text="fox", where={"unmapped": {"not": "a"}})) == ["a", "b"]


def test_a_range_of_numbers_on_a_keyword_works_through_copy_to_and_a_field_alias(served):
    properties = {
        "body": TEXT,
        "price": {"type": "keyword", "copy_to": "copied"},
        "copied": {"type": "keyword"},
        "cost": {"type": "alias", "path": "price"},
    }
    served.existing({}, {"properties": properties})
    served.rest.load(served.name, {price: {"body": "fox", "price": price} for price in ("9", "10", "200")})
    index = spsearch.attach(served.target, "body")
    for field in ("price", "copied", "cost"):
        assert ids_of(index.like(text="fox", where={field: {"lt": 100}})) == ["10", "9"]


def test_a_text_is_counted_by_the_first_field_that_is_indexed(served):
    served.existing({"a": "red fox"}, {"properties": {"title": TEXT | {"index": False}, "body": TEXT}})
    assert ids_of(spsearch.attach(served.target, ["title", "body"]).like(text="fox")) == ["a"]


def test_detach_holds_the_lease_until_the_companion_is_gone(default):
    """Otherwise a `sync --watch` that is waiting for the lease would put every vector back."""
    default.existing(TEXTS)
    spsearch.attach(default.target, "body")
    writers = []

    def read_the_lease(request, forward):
        if request.method == "DELETE":
            writers.append(default.rest("GET", f"spsearch.{default.name}/_doc/STATE")["_source"]["writer"])
        return forward()

    with Proxy(default.url, intercept=read_the_lease) as proxy:
        assert spsearch.open(default.through(proxy)).detach() == len(TEXTS)
    assert len(writers) == 1 and writers[0] is not None
