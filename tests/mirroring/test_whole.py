"""Indices that are easy to copy only in part, and the count that proves a mirror whole."""

import json

import pytest

import spsearch
from spsearch.cluster import changes
from spsearch.mirroring import shard_reader
from tests.mirroring.support import BODY, assert_holds, only_reads, shrink
from tests.support.oracle import random_texts
from tests.support.proxy import Reply
from tests.support.rest import run_cli

TEXTS = random_texts(150)


def hiding(id):
    """Return an intercept under which the searches that copy miss a document, for some unknown reason."""

    def hide(request, forward):
        hidden = json.dumps({"ids": {"values": [id]}})
        request.body = request.body.replace(b'{"filter":', b'{"must_not":%b,"filter":' % hidden.encode())
        return only_reads(request, forward)

    return hide


@pytest.mark.parametrize("page", [1, 7])
def test_a_shrunk_index_is_copied_and_followed_whole(site, monkeypatch, page):
    monkeypatch.setattr(shard_reader, "_FIRST_PAGE", page)
    monkeypatch.setattr(changes, "PAGE", page)
    shrink(site.rest, site.make("-source", TEXTS, number_of_shards=4), site.name)
    mirror = site.mirror()
    assert_holds(mirror, TEXTS)
    site.delete(["d0", "d1", "d2", "d77"])
    site.write({"d3": "w1 w9", "new": "w2"})
    assert mirror.sync().deleted == 4
    assert_holds(mirror, site.texts())


def test_an_index_that_allows_only_small_pages_is_copied_and_followed(site):
    site.make(texts=(texts := random_texts(40)), max_result_window=20)
    mirror = site.mirror()
    site.delete(gone := list(texts)[:30])
    assert mirror.sync().deleted == 30
    assert_holds(mirror, {id: text for id, text in texts.items() if id not in gone})


def test_a_searchable_snapshot_is_copied_whole(site, snapshot_repository):
    name = site.make(texts=TEXTS, number_of_shards=2)
    snapshot = f"_snapshot/{snapshot_repository}/{name}"
    site.rest("PUT", f"{snapshot}?wait_for_completion", {"indices": name})
    site.rest("DELETE", name)
    site.rest("POST", f"{snapshot}/_restore?wait_for_completion", {"storage_type": "remote_snapshot"})
    assert_holds(site.mirror(), TEXTS)


def test_a_default_search_pipeline_changes_nothing_that_is_copied(site):
    name = site.make(texts={id: {"body": text, "n": n} for n, (id, text) in enumerate(TEXTS.items())})
    pipeline = {
        "request_processors": [{"filter_query": {"query": {"range": {"n": {"lt": 100}}}}}],
        "response_processors": [
            {"truncate_hits": {"target_size": 5}},
            {"rename_field": {"field": "body", "target_field": "other", "ignore_missing": True}},
        ],
    }
    site.rest("PUT", f"_search/pipeline/{name}", pipeline)
    site.rest("PUT", f"{name}/_settings", {"search.default_pipeline": name})
    mirror = site.mirror()
    assert_holds(mirror, TEXTS)
    site.delete(["d140"])
    assert mirror.sync().deleted == 1
    assert_holds(mirror, {id: text for id, text in TEXTS.items() if id != "d140"})
    site.rest("DELETE", f"_search/pipeline/{name}")


def test_a_data_streams_alias_shows_only_what_its_filter_passes(elasticsearch_site):
    site, stream = elasticsearch_site, elasticsearch_site.name
    template = {"mappings": {"properties": BODY}, "settings": {"number_of_replicas": 0}}
    body = {"index_patterns": [stream], "data_stream": {}, "template": template}
    site.rest("PUT", f"_index_template/{stream}", body)
    for n in range(5):
        site.rest("PUT", f"{stream}/_create/{n}?refresh=true", {"@timestamp": 1, "body": "w1", "odd": n % 2})
    alias = {"index": stream, "alias": f"{stream}-odd", "filter": {"term": {"odd": 1}}}
    site.rest("POST", "_aliases", {"actions": [{"add": alias}]})
    for number, (name, ids) in enumerate([("-odd", "13"), ("-o*", "13"), ("*", "01234"), ("", "01234")]):
        mirror = site.mirror(name=stream + name, folder=site.folder.with_name(str(number)))
        assert_holds(mirror, dict.fromkeys(ids, "w1"))


def test_a_time_series_index_names_the_flag_that_it_needs(elasticsearch_site):
    site = elasticsearch_site
    fields = BODY | {
        "host": {"type": "keyword", "time_series_dimension": True},
        "@timestamp": {"type": "date"},
    }
    span = {"start_time": "2020-01-01T00:00:00Z", "end_time": "2030-01-01T00:00:00Z"}
    name = site.make(fields=fields, mode="time_series", routing_path=["host"], time_series=span)
    document = {"@timestamp": "2021-01-01", "host": "a", "body": "w1 w2"}
    id = site.rest("POST", f"{name}/_doc?refresh=true", document)["_id"]
    with pytest.raises(spsearch.UsageError, match=r"time_series index.*--analyzer"):
        site.mirror()
    assert_holds(site.mirror(analyzer="whitespace"), {id: "w1 w2"})


def test_an_index_without_sequence_numbers_is_refused_by_name(site):
    """The setting came after Elasticsearch 9.1, so it is added to the reply of a server that lacks it."""
    site.make(texts={"1": "w1"})

    def with_the_setting(request, forward):
        setting = b'"disable_sequence_numbers":"true","number_of_shards"'
        return Reply(200, forward().data.replace(b'"number_of_shards"', setting))

    site.proxy.intercept = with_the_setting
    with pytest.raises(spsearch.UsageError, match=r"index\.disable_sequence_numbers"):
        site.mirror()


@pytest.mark.parametrize("was_whole", [False, True])
def test_a_mirror_whose_count_disagrees_ranks_nothing_until_it_agrees(site, was_whole):
    site.make(texts=TEXTS, number_of_shards=2)
    if was_whole:
        site.mirror()
    site.proxy.intercept, said = hiding("d7"), "holds 149 documents and the cluster counts 150"
    with pytest.raises(spsearch.ServerError, match=said):
        site.mirror()
    mirror = site.open()
    status = mirror.info().mirror
    assert status.state == "incomplete" and said in status.reason
    with pytest.raises(spsearch.StorageError, match=said):
        mirror.like(id="d1")
    assert said in mirror.verify().problems[0]
    if was_whole:
        done = run_cli("sync", site.folder)
        assert done.returncode == 1 and said in done.stderr
    site.proxy.intercept = only_reads
    mirror.sync()
    assert mirror.info().mirror.state == "ready"
    assert_holds(mirror, TEXTS)


def test_a_new_copy_whose_count_disagrees_does_not_replace_the_old_one(site):
    site.make("-a", TEXTS)
    site.make("-b", {"x": "w1", "y": "w1"})
    site.point("-a")
    mirror = site.mirror()
    site.point("-b")
    site.proxy.intercept = hiding("x")
    with pytest.raises(spsearch.ServerError, match="the cluster counts 2"):
        mirror.sync()
    assert_holds(mirror, TEXTS)


@pytest.mark.parametrize("written", ["after the poll", "before the poll", "on the primary alone"])
def test_writes_that_the_copy_cannot_have_seen_are_allowed_for(site, written):
    """Each poll meets the same difference, so trying again would not hide it."""
    name, counts = site.make(texts=TEXTS, refresh_interval=-1), []

    def interfere(request, forward):
        is_count = "preference=spsearch" in request.path
        if written == "before the poll" and request.path == f"/{name}":
            site.rest("PUT", f"{name}/_doc/new{len(counts)}", {"body": "w1"})
        if is_count and written == "after the poll":
            site.write({f"new{len(counts)}": "w1"})
        if is_count:
            counts.append(site.rest("POST", f"{name}/_refresh"))
        reply = only_reads(request, forward)
        if written != "on the primary alone":
            return reply
        if "/_stats/" in request.path:  # One node can hold no replica, so the statistics pretend one.
            statistics = reply.json()
            statistics["indices"][name]["shards"]["0"].append({"routing": {"primary": False}})
            return Reply(200, statistics)
        return Reply(200, reply.data.replace(b'"value":150', b'"value":140')) if is_count else reply

    site.proxy.intercept = interfere
    assert site.mirror().info().mirror.state == "ready"
    assert counts
