"""Which terms a mirror counts, for the mappings that applications have."""

import pytest

import spsearch
from tests.mirroring.support import BODY, assert_holds, only_reads, vectors
from tests.support.oracle import Oracle, assert_hits, random_texts

TEXTS = random_texts(40)
TEXT = BODY["body"]


def test_each_field_is_counted_by_its_own_analyzer_and_weight(each_stemming_site):
    site = each_stemming_site
    fields = {
        "title": {
            "type": "text",
            "copy_to": "all",
            "fields": {"en": {"type": "text", "analyzer": "english"}},
        },
        "all": TEXT,
        "tags": {"type": "keyword"},
        "headline": {"type": "alias", "path": "title"},
    }
    site.make(texts={"1": {"title": "The Foxes", "tags": ["b", "b", "c"]}, "2": {"tags": "b"}}, fields=fields)
    mirror = site.mirror(["tags^2", "title.en^3", "all", "headline"])
    expected = {"fox": 3, "The": 1, "Foxes": 1, "b": 4, "c": 2, "the": 1, "foxes": 1}
    assert vectors(mirror) == {"1": expected, "2": {"b": 2}}
    assert mirror.engine.analyze(["foxes and foxes"]) == [{"fox": 2}]


def test_a_named_analyzer_needs_no_cluster_for_a_text(each_site):
    site = each_site
    fields = {"title": {"type": "text", "copy_to": "body"}, **BODY}
    site.make(texts={"1": {"title": "Foxes", "body": ["fox", 7]}, "2": {"body": "dogs"}}, fields=fields)
    mirror = site.mirror(analyzer="english")
    assert vectors(mirror) == {"1": {"fox": 2, "7": 1}, "2": {"dog": 1}}
    assert not any("termvectors" in request.path for request in site.proxy.requests)
    site.proxy.requests.clear()
    assert [hit.id for hit in mirror.like(text="a dog")] == ["2"]
    assert site.proxy.requests == []


@pytest.mark.parametrize(
    ("kept", "source"),
    [({"term_vector": "yes"}, {"excludes": ["bo*"]}), ({"store": True}, {"enabled": False})],
)
def test_a_field_that_source_leaves_out_is_read_by_id(each_site, kept, source):
    site = each_site
    name = site.make(
        texts=TEXTS, fields={"body": TEXT | kept}, mappings={"_source": source}, number_of_shards=2
    )
    site.rest("PUT", f"{name}/_doc/routed?routing=x&refresh=true", {"body": "w1 w7"})
    mirror = site.mirror()
    assert_holds(mirror, TEXTS | {"routed": "w1 w7"})
    assert_hits(mirror.like(text="w1 w7"), Oracle(TEXTS | {"routed": "w1 w7"}).like(texts=["w1 w7"]))
    with pytest.raises(spsearch.UsageError, match="left out of _source, which --analyzer needs"):
        site.mirror(folder=site.folder.with_name("other"), analyzer="standard")


def test_source_that_a_setting_turns_off_is_not_taken_for_empty_documents(elasticsearch_site):
    site, fields = elasticsearch_site, {"body": TEXT | {"store": True}, "title": TEXT}
    site.make(texts=TEXTS, fields=fields, **{"mapping.source.mode": "disabled"})
    with pytest.raises(spsearch.UsageError, match="left out of _source"):
        site.mirror("title")
    assert_holds(site.mirror(), TEXTS)


def test_terms_read_by_id_are_never_those_of_another_version(site):
    site.make(
        texts={"1": "w1"}, fields={"body": TEXT | {"store": True}}, mappings={"_source": {"enabled": False}}
    )
    mirror = site.mirror()
    site.write({"1": "w2"})

    def rewrite_first(request, forward):
        if "termvectors" in request.path:
            site.proxy.intercept = only_reads
            site.write({"1": "w3"})
        return forward()

    site.proxy.intercept = rewrite_first
    mirror.sync()
    assert vectors(mirror) == {"1": {"w1": 1}}
    mirror.sync()
    assert vectors(mirror) == {"1": {"w3": 1}}


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("bdy", r"'bdy' in \w+ is not mapped. Name a text field \(body"),
        ("votes", "has the type long"),
        ("hidden", "neither stored nor has term vectors"),
        ("notes.note", "inside the nested field 'notes'"),
    ],
)
def test_a_mirror_with_no_usable_field_is_refused_before_anything_is_made(site, field, message):
    notes = {"type": "nested", "properties": {"note": TEXT}}
    fields = BODY | {"votes": {"type": "long"}, "hidden": TEXT, "notes": notes}
    site.make(fields=fields, mappings={"_source": {"excludes": ["hidden"]}})
    with pytest.raises(spsearch.Error, match=message):
        site.mirror(field)
    assert not site.folder.exists()


def test_a_field_that_is_mapped_later_is_taken_up_and_never_mapped_by_us(each_site):
    site = each_site
    name = site.make(texts={"1": "w1"})
    with pytest.warns(UserWarning, match=f"'title' in {name} is not mapped"):
        mirror = site.mirror(["title", "body"])
    assert [hit.id for hit in mirror.like(text="w1")] == ["1"]
    assert list(site.rest("GET", f"{name}/_mapping")[name]["mappings"]["properties"]) == ["body"]
    site.write({"2": {"title": "W2", "body": "w1"}})
    mirror.sync()
    assert_holds(mirror, {"1": "w1", "2": "w2 w1"})


def test_a_changed_analyzer_counts_everything_again(each_site):
    site = each_site
    analysis = {"analyzer": {"own": {"tokenizer": "standard"}}}
    name = site.make(
        texts={"1": "W1"}, fields={"body": {"type": "text", "analyzer": "own"}}, analysis=analysis
    )
    mirror = site.mirror()
    site.rest("POST", f"{name}/_close")
    with pytest.raises(spsearch.ServerError, match="closed"):
        mirror.sync()
    site.rest("PUT", f"{name}/_settings", {"analysis.analyzer.own.filter": ["lowercase"]})
    site.rest("POST", f"{name}/_open?wait_for_active_shards=1")
    mirror.sync()
    assert vectors(mirror) == {"1": {"w1": 1}}


def test_a_data_stream_is_followed_across_a_rollover(each_site):
    site = each_site
    template = {"mappings": {"properties": BODY}, "settings": {"number_of_replicas": 0}}
    body = {"index_patterns": [site.name], "data_stream": {}, "template": template}
    if "error" in site.rest("PUT", f"_index_template/{site.name}", body, ok=[400]):
        pytest.skip("this server has no data streams")
    try:
        site.rest("PUT", f"{site.name}/_create/1?refresh=true", {"@timestamp": 1, "body": "w1 w2"})
        mirror = site.mirror(keep_text=False)
        site.rest("POST", f"{site.name}/_rollover")
        site.rest("PUT", f"{site.name}/_create/2?refresh=true", {"@timestamp": 2, "body": "w2"})
        mirror.sync()
        assert_holds(mirror, {"1": "w1 w2", "2": "w2"})
        assert [hit.id for hit in mirror.like(text="w1")] == ["1"]
    finally:
        # The tests' Elasticsearch 8 and 9 can make a data stream, and have no route to delete one.
        site.rest("DELETE", f"_data_stream/{site.name}", ok=[400, 404, 405])
        site.rest("DELETE", f"_index_template/{site.name}", ok=[400])


def test_what_only_a_server_can_store_holds_up_nothing(site):
    deep = {}
    for _ in range(300):
        deep = {"a": deep}
    odd = {"body": "w1 \ud800", "free": {"big": 10**30, "deep": deep}}
    documents = {"odd": odd, "none": {"body": None}, "a\x00b é/#?": {"body": "w1"}}
    site.make(texts=documents, fields=BODY | {"free": {"type": "object", "enabled": False}})
    mirror = site.mirror()
    assert [hit.id for hit in mirror.like(id="a\x00b é/#?")] == ["odd"]
    site.delete(documents)
    assert mirror.sync().deleted == 3


def test_an_attached_indexs_own_field_and_binary_data_are_left_out(site):
    documents = {id: {"body": text, "scan": "AAAA"} for id, text in TEXTS.items()}
    site.make(texts=documents, fields=BODY | {"scan": {"type": "binary"}})
    spsearch.attach(site.target, "body").close()
    try:
        assert dict(site.mirror().documents()) == {id: {"body": text} for id, text in TEXTS.items()}
    finally:
        site.rest.drop(site.name)


def test_without_the_text_only_ids_and_terms_are_kept(site):
    site.make(texts={"1": {"body": "w2 w1", "owner": "a-private-value"}})
    mirror = site.mirror(keep_text=False)
    assert mirror.get("1") == {}
    assert_holds(mirror, {"1": "w1 w2"})
    assert not any(b"a-private-value" in file.read_bytes() for file in site.folder.glob("*/*"))
