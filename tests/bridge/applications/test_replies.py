"""Through the bridge, an application gets the replies that it got before `attach`."""

import json

import pytest

import spsearch
from tests.bridge.applications.site import FIELDS, make, posts
from tests.bridge.support import scored
from tests.support.rest import Rest

BY_TOPIC = {"terms": {"field": "topic"}, "aggs": {"fields": {"top_hits": {"size": 1, "sort": "date"}}}}
SEARCH = {"sort": "date", "size": 4}
READS = [
    ("GET", "_doc/7", None),
    ("GET", "_doc/7?pretty&_source_excludes=body", None),
    ("GET", "_source/7", None),
    ("GET", "_source/7?_source_includes=*i*", None),
    ("POST", "_mget", {"ids": ["1", "absent", "2"]}),
    ("POST", "_search", SEARCH),
    ("POST", "_search?pretty", SEARCH | {"_source": ["*.id", "*.size", "topic"]}),
    ("POST", "_search?filter_path=**._source", SEARCH),
    ("POST", "_search", SEARCH | {"fields": ["*"], "_source": False}),
    ("POST", "_search", SEARCH | {"aggs": {"by": BY_TOPIC}}),
    (
        "POST",
        "_search",
        SEARCH | {"collapse": {"field": "topic", "inner_hits": {"name": "more", "sort": ["date"]}}},
    ),
    ("POST", "_msearch", [{}, SEARCH, {}, SEARCH | {"from": 4}]),
    ("POST", "_explain/7?_source=true", {"query": {"match_all": {}}}),
    ("POST", "_update/7?_source=true", {"doc": {"topic": "tech"}}),
    ("GET", "_field_caps?fields=*", None),
]
CHANGED_BY_ANY_WRITE = {"took", "_version", "_seq_no", "_shards"}


def read_all(client, name, headers=()):
    def steady(response):
        assert response.status == 200, response.data
        return json.loads(
            response.data, object_hook=lambda o: {k: o[k] for k in o.keys() - CHANGED_BY_ANY_WRITE}
        )

    replies = [steady(client.send(method, f"/{name}/{path}", body, headers)) for method, path, body in READS]
    scroll = client.search(name, SEARCH, "?scroll=5s")["_scroll_id"]
    return [*replies, steady(client.send("POST", "/_search/scroll", {"scroll_id": scroll}, headers))["hits"]]


@pytest.mark.parametrize("way", ["attached"])
def test_every_reply_is_what_it_was_before_attach(each_site, new_target):
    bridge, direct = each_site.bridge, each_site.direct
    name = new_target(direct.url).rpartition("/")[2]
    make(Rest(direct.url), name, posts(12))
    before = read_all(direct, name)
    spsearch.attach(f"{direct.url}/{name}", FIELDS).close()
    assert read_all(direct, name) != before
    assert read_all(bridge, name) == read_all(bridge, name, {"accept-encoding": "br, gzip"}) == before


def test_an_applications_own_field_of_our_name_stays(attached, new_name):
    name, documents = new_name(), {"a": {"spsearch": {"id": "x", "on": True}, "other": {"spsearch": "yes"}}}
    Rest(attached.direct.url).load(name, documents)
    assert (
        attached.bridge.send("GET", f"/{name}/_doc/a").data
        == attached.direct.send("GET", f"/{name}/_doc/a").data
    )


def test_values_that_were_set_aside_are_back_in_an_ordinary_reply(attached, new_name):
    name, odd = new_name(), {"id": "b", "text": "red", "year": "unknown"}
    with spsearch.create(f"{attached.direct.url}/{name}") as index:
        index.add([{"id": "a", "text": "fox", "year": 2000}, odd])
    assert attached.bridge.send("GET", f"/{name}/_source/b").json() == odd
    reply = attached.bridge.send("GET", f"/{name}/_doc/b?_source_excludes=year").json()
    assert reply["_source"] == {"id": "b", "text": "red"}


def test_the_library_still_works_through_the_bridge(attached):
    with spsearch.open(f"{attached.bridge.url}/{attached.name}") as index:
        assert [(hit.id, hit.score) for hit in index.like(id="7")] == scored(attached.index.like(id="7"))
