"""Each parameter of more_like_this is honoured or warned of, on each kind of index."""

import re
import time
from pathlib import Path

import pytest

import spsearch
from spsearch.bridge.mlt import parameters
from spsearch.opensearch.engine import FRESHNESS
from tests.bridge.support import TEXT, corpus, mlt, ranked, scored, warnings_of
from tests.support.rest import Rest

FOXES = {"a": "red fox", "b": "red fox den", "c": "blue sea"}


def test_the_docs_list_every_parameter():
    page = (Path(__file__).parents[3] / "docs" / "bridge.md").read_text()
    listed = re.findall(r"^\| (.+?) \| (honoured|warning) \|", page, re.M)
    rows = {name: fate for names, fate in listed for name in re.findall(r"`(\w+)`", names)}
    assert {name for name, fate in rows.items() if fate == "warning"} >= parameters.UNNEEDED.keys()
    assert rows.keys() == {
        *(
            *parameters.HONOURED,
            *parameters.UNNEEDED,
            *parameters.HONOURED_IN_ITEM,
            *parameters.UNNEEDED_IN_ITEM,
        )
    }


@pytest.mark.parametrize(
    ("clause", "options"),
    [
        (mlt([{"_id": "d001"}, TEXT, {"_id": "d002"}]), {"id": ["d001", "d002"], "text": TEXT}),
        (mlt({"_id": "d001"}, include="true"), {"id": "d001", "include": True}),
        (mlt({"doc": {"text": ["w9 w17", "w40"], "year": "w0"}}), {"text": "w9 w17 w40"}),
        (mlt(unlike=["w9", {"_id": "d003"}]), {"text": TEXT, "unlike": "w9", "unlike_id": "d003"}),
        (mlt(stop_words=["W9", "w17"]), {"text": TEXT, "stop_words": ["w9", "w17"]}),
        (mlt(min_word_length=3, max_word_length="3"), {"text": "w17 w40 w41 w77"}),
        (mlt(fields=["text", "year"], fail_on_unsupported_field=False), {"text": TEXT}),
    ],
)
def test_honoured_parameters_act_and_raise_no_warning(news, clause, options):
    response = news.post({"query": clause})
    assert ranked(response.json()) == scored(news.index.like(**options))
    assert not warnings_of(response)


def test_unneeded_parameters_change_nothing_and_each_says_why(news):
    given = dict.fromkeys(
        ["max_query_terms", "min_term_freq", "min_doc_freq", "max_doc_freq", "boost_terms"], 2
    )
    given |= {"minimum_should_match": "90%", "analyzer": "keyword"}
    item = {"_id": "d001", "per_field_analyzer": {"text": "keyword"}, "fields": ["text"], "_type": "_doc"}
    response = news.post({"query": mlt(item, **given)})
    assert ranked(response.json()) == scored(news.index.like(id="d001"))
    headers = response.headers.getlist("warning")
    assert all(re.fullmatch(r'299 spsearch "[^"]+ is not needed: [^"]+"', header) for header in headers)
    assert sorted(header.split(" is not")[0].split()[-1] for header in headers) == sorted(
        [*given, *item][:7] + [*item][1:]
    )


@pytest.mark.parametrize(
    "wrong",
    [
        {"like_text": "w1"},
        {"like": []},
        {"like": [["w1"]]},
        {"like": None},
        {"like": {"_id": "d001", "doc": {}}},
        {"like": {"_id": "d001", "colour": 1}},
        {"fields": []},
        {"fields": "text"},
        {"fields": ["text", "year"]},
        {"boost": -1},
        {"include": "yes"},
        {"min_term_freq": "some"},
    ],
)
def test_a_bad_parameter_gets_the_servers_own_error(news, wrong):
    body = {"query": mlt(**{"fields": ["text"]} | wrong)}
    ours, theirs = news.post(body), news.direct.post(news.name, body)
    assert ours.status == theirs.status == 400
    assert ours.json()["error"]["root_cause"] == theirs.json()["error"]["root_cause"]


def test_other_fields_are_never_answered_in_silence(news):
    partly = news.post({"query": mlt(fields=["text", "section"])})
    assert ranked(partly.json()) == scored(news.index.like(text=TEXT))
    assert "[text] was used" in warnings_of(partly)
    body = {"query": mlt("sport", fields=["section"], min_term_freq=1)}
    apart = news.post(body)
    assert ranked(apart.json()) == ranked(news.direct.search(news.name, body)) != []
    assert "built-in" in warnings_of(apart)


def test_an_unknown_example_is_left_out_and_a_blank_one_gives_its_reason(news):
    for item in {"_id": "nobody"}, {"_id": "nobody", "_index": "no-such-index"}:
        response = news.post({"query": mlt([item, TEXT])})
        assert ranked(response.json()) == scored(news.index.like(text=TEXT))
        assert "'nobody' was left out" in warnings_of(response)
    blank = news.post({"query": mlt("!!! \ud800")})
    assert ranked(blank.json()) == [] and "no terms" in warnings_of(blank)


def test_a_version_is_checked(news):
    assert ranked(news.search({"query": mlt({"_id": "d001", "version": 1})}))
    stale = news.post({"query": mlt({"_id": "d001", "version": 9})})
    assert not ranked(stale.json()) and "version_conflict" in warnings_of(stale)


def test_many_and_long_examples_are_answered(news):
    ids = [document["id"] for document in corpus()[:150]]
    assert ranked(news.search({"query": mlt([{"_id": id} for id in ids])})) == scored(news.index.like(id=ids))
    long = " ".join(f"w{rank}" for rank in range(5000))
    reply = news.search({"query": mlt(long), "highlight": {"fields": {"text": {}}}})
    assert ranked(reply) == scored(news.index.like(text=long))


def test_an_example_may_be_in_another_index(news, new_name, server_url):
    Rest(server_url).load(other := new_name(), {"d001": {"text": TEXT}})
    reply = news.search({"query": mlt({"_index": other, "_id": "d001"}), "size": 400})
    assert ranked(reply) == scored(news.index.like(text=TEXT, k=400))


def test_an_attached_index_with_routing_uses_its_own_analyzer(news, new_name, server_url):
    rest, name = Rest(server_url), new_name()
    text = {"type": "text", "analyzer": "english"}
    notes = {"type": "nested", "properties": {"text": text}}
    rest(
        "PUT",
        name,
        {"mappings": {"_routing": {"required": True}, "properties": {"body": text, "notes": notes}}},
    )
    for id, body in FOXES.items():
        rest("PUT", f"{name}/_doc/{id}?routing=r&refresh=true", {"body": body, "notes": {"text": body}})

    def post(query):
        return news.bridge.post(name, {"query": query})

    with spsearch.attach(f"{server_url}/{name}", "body") as index:
        for like in "The foxes", {"doc": {"body": "The foxes"}}:
            assert ranked(post(mlt(like, fields=["body"])).json()) == scored(index.like(text="fox"))
        assert ranked(post(mlt({"_id": "a", "routing": "r"})).json()) == scored(index.like(id="a"))
        assert "routing" in warnings_of(post(mlt({"_id": "a"})))

        inner = mlt("sea", fields=["notes.text"], min_term_freq=1, min_doc_freq=1)
        nested = post({"nested": {"path": "notes", "query": inner}})
        assert [id for id, _ in ranked(nested.json())] == ["c"] and "Nested" in warnings_of(nested)

        rest("PUT", f"{name}/_doc/new?routing=r&refresh=true", {"body": "seas"})
        time.sleep(FRESHNESS)
        unsynced = post(mlt({"_id": "new", "routing": "r"}))
        assert [id for id, _ in ranked(unsynced.json())] == ["c"] and "spsearch sync" in warnings_of(unsynced)
        index.detach()
    assert "detached" in warnings_of(post(mlt("fox", fields=["body"])))


def test_a_write_shows_at_once_and_the_document_comes_back_whole(news, new_name, server_url):
    name = new_name()
    with spsearch.create(f"{server_url}/{name}") as index:
        index.add({"id": id, "text": text, "year": 2000} for id, text in FOXES.items())
        assert ranked(news.bridge.search(name, {"query": mlt({"_id": "a"})})) == scored(index.like(id="a"))
        odd = {"id": "d", "text": "red fox", "year": "unknown", "_own": {"x": 1, "y": 2}, "big": 2**63 + 1}
        index.add([odd])
        reply = news.bridge.search(name, {"query": mlt({"_id": "a"})})
        assert ranked(reply) == scored(index.like(id="a"))
    assert reply["hits"]["hits"][0]["_source"] == odd
    source = {"includes": ["y*", "_own"], "excludes": ["_own.y"]}
    reply = news.bridge.search(name, {"query": mlt({"_id": "a"}), "_source": source})
    assert [hit["_source"] for hit in reply["hits"]["hits"]] == [
        {"year": "unknown", "_own": {"x": 1}},
        {"year": 2000},
    ]


def test_an_alias_or_pattern_of_one_index_works(news, new_name, server_url):
    rest, alias = Rest(server_url), f"{new_name()}-alias"
    rest("PUT", f"{news.name}/_alias/{alias}", {"filter": {"term": {"section": "sport"}}})
    wanted = scored(news.index.like(text=TEXT, where={"section": "sport"}))
    for names in alias, f"{alias[:-1]}*":
        assert ranked(news.bridge.search(names, {"query": mlt()})) == wanted


def test_a_point_in_time_is_searched_by_sp(news, server_url):
    opened = news.bridge.send("POST", f"/{news.name}/_search/point_in_time?keep_alive=10s")
    if opened.status != 200:
        pytest.skip("this server has no points in time at OpenSearch's path")
    reply = news.bridge.send(
        "POST", "/_search", {"query": mlt(), "pit": {"id": opened.json()["pit_id"]}}
    ).json()
    assert ranked(reply) == scored(news.index.like(text=TEXT))
