"""The rest of a search keeps its meaning. The library's own ranking is the reference."""

import base64
import gzip
import json
import re
from collections import Counter
from urllib.parse import quote

import pytest

from tests.bridge.support import TEXT, corpus, error_of, mlt, ranked, scored

SPORT = {"term": {"section": "sport"}}


@pytest.fixture
def news(each_news):
    return each_news


@pytest.fixture(scope="module")
def every(each_news):
    return list(each_news.index.like(text=TEXT, k=1000))


def in_sport(hits):
    return [hit for hit in hits if hit.document["section"] == "sport"]


def test_the_reply_has_the_shape_of_the_servers(news, every):
    body = {"query": mlt(fields=["text"]), "version": True}
    theirs = news.direct.search(news.name, body | {"query": {"match": {"text": TEXT}}})
    ours = news.search(body)
    assert ranked(ours) == scored(every[:10])
    assert list(ours) == list(theirs) and list(ours["hits"]) == list(theirs["hits"])
    assert list(ours["hits"]["hits"][0]) == list(theirs["hits"]["hits"][0])
    assert [hit["_source"] for hit in ours["hits"]["hits"]] == [hit.document for hit in every[:10]]
    assert ours["hits"]["total"] == theirs["hits"]["total"] == {"value": len(every), "relation": "eq"}
    assert ours["hits"]["max_score"] == ours["hits"]["hits"][0]["_score"]


@pytest.mark.parametrize(
    ("query", "plan", "boost"),
    [
        ({"bool": {"must": mlt(), "filter": SPORT}}, "pruned", 1),
        ({"bool": {"must": [mlt(boost=2)], "filter": [SPORT], "boost": 1.5}}, "pruned", 3),
        ({"bool": {"should": mlt(), "filter": SPORT, "minimum_should_match": 1}}, "pruned", 1),
        ({"bool": {"must": mlt(), "must_not": {"terms": {"section": ["arts", "tech"]}}}}, "pruned", 1),
        ({"bool": {"filter": SPORT, "must": {"bool": {"should": [mlt()]}}}}, "pruned", 1),
        ({"bool": {"must": [mlt(boost=2), {"bool": {"filter": SPORT}}]}}, "exhaustive", 2),
        ({"bool": {"must": [mlt(), mlt()], "filter": SPORT}}, "exhaustive", 2),
        (
            {"function_score": {"query": {"bool": {"must": mlt(), "filter": SPORT}}, "weight": 4}},
            "exhaustive",
            4,
        ),
        (
            {"bool": {"must": {"dis_max": {"queries": [mlt(), mlt(boost=3)]}}, "filter": SPORT}},
            "exhaustive",
            3,
        ),
    ],
)
def test_every_shape_is_scored_by_sp(news, every, query, plan, boost):
    response = news.post({"query": query})
    assert ranked(response.json()) == scored(in_sport(every)[:10], boost)
    assert response.json()["hits"]["total"]["value"] == len(in_sport(every))
    assert response.headers["spsearch-plan"] == plan


def test_a_should_beside_a_filter_stays_optional(news):
    reply = news.search({"query": {"bool": {"should": mlt("w150"), "filter": SPORT}}})
    assert reply["hits"]["total"]["value"] == sum(doc["section"] == "sport" for doc in corpus())


def test_both_plans_give_the_same_float32_scores(news):
    for document in corpus()[:10]:
        query = mlt({"_id": document["id"]}, boost=1.7)
        pruned, exhaustive = news.search({"query": query}), news.search({"query": query, "explain": True})
        assert [score for _, score in ranked(pruned)] == [score for _, score in ranked(exhaustive)]
        assert ranked(pruned) == scored(news.index.like(id=document["id"]), 1.7)


def test_pages_follow_the_body_and_the_url_overrides_it(news, every):
    assert ranked(news.search({"query": mlt(), "from": 7, "size": 5})) == scored(every[7:12])
    reply = news.search({"query": mlt(), "from": 7, "size": 5}, "?from=20&size=3")
    assert ranked(reply) == scored(every[20:23])
    assert reply["hits"]["max_score"] == pytest.approx(every[0].score)
    assert ranked(news.search({"query": mlt(), "from": 1000})) == []
    assert error_of(news.post({"query": mlt(), "from": 20_000}), 400)
    assert error_of(news.post({"query": mlt()}, "?size=many"), 400)


@pytest.mark.parametrize(
    ("body", "query"),
    [
        ({"track_total_hits": True}, ""),
        ({"track_total_hits": False}, ""),
        ({"track_total_hits": 25}, ""),
        ({"track_total_hits": 25}, "?track_total_hits=true"),
        ({}, "?track_total_hits=30"),
        ({}, "?rest_total_hits_as_int=true"),
        ({"track_total_hits": False}, "?rest_total_hits_as_int=true"),
        ({"size": 0}, ""),
        ({}, "?routing=a"),
    ],
)
def test_the_total_is_what_the_server_would_count(news, body, query):
    theirs = news.direct.search(news.name, body | {"query": {"match": {"text": TEXT}}}, query)
    assert news.search(body | {"query": mlt()}, query)["hits"].get("total") == theirs["hits"].get("total")


def test_routing_limits_the_hits_to_its_shard(news, every):
    there = {id for id, _ in ranked(news.direct.search(news.name, {"size": 1000}, "?routing=a"))}
    assert ranked(news.search({"query": mlt()}, "?routing=a")) == scored(
        [h for h in every if h.id in there][:10]
    )


def test_aggregations_see_every_match_and_post_filter_narrows_only_the_hits(news, every):
    aggs = {"by": {"terms": {"field": "section"}, "aggs": {"best": {"top_hits": {"size": 1}}}}}
    reply = news.search({"query": mlt(), "post_filter": SPORT, "aggs": aggs, "size": 3})
    buckets = {bucket["key"]: bucket for bucket in reply["aggregations"]["by"]["buckets"]}
    assert {key: b["doc_count"] for key, b in buckets.items()} == Counter(
        h.document["section"] for h in every
    )
    assert ranked(reply) == scored(in_sport(every)[:3])
    assert reply["hits"]["total"]["value"] == len(in_sport(every))
    assert ranked(buckets["sport"]["best"]) == scored(in_sport(every)[:1])
    assert "spsearch" not in json.dumps(reply)


@pytest.mark.parametrize("kept", [4, 30])
def test_min_score_cuts_hits_total_and_aggregations_at_exactly_a_hits_score(news, every, kept):
    cut = ranked(news.search({"query": mlt(boost=3), "size": kept}))[-1][1]
    aggs = {"n": {"value_count": {"field": "year"}}}
    reply = news.search({"query": mlt(boost=3), "min_score": cut, "aggs": aggs})
    assert ranked(reply) == scored(every[: min(kept, 10)], 3)
    assert reply["hits"]["total"]["value"] == reply["aggregations"]["n"]["value"] == kept


def test_a_clause_in_an_aggregation_is_rewritten_whatever_the_names_around_it(news):
    one = mlt("w150")  # The built-in query would find nothing, since the word occurs once.
    buckets = {"filters": {"filters": {"params": one, "more_like_this": SPORT}}}
    reply = news.search({"size": 0, "aggs": {"documents": {"filter": one}, "filters": buckets}})[
        "aggregations"
    ]
    wanted = len(news.index.like(text="w150", k=1000))
    assert reply["documents"]["doc_count"] == reply["filters"]["buckets"]["params"]["doc_count"] == wanted > 0


def test_a_clause_in_a_wrapper_or_spelled_with_escapes_is_rewritten(news, every):
    wrapped = {"wrapper": {"query": base64.b64encode(json.dumps(mlt()).encode()).decode()}}
    assert ranked(news.search({"query": wrapped})) == scored(every[:10])
    assert ranked(news.search(json.dumps({"query": mlt()}).replace("_like_", "\\u005flike_"))) == scored(
        every[:10]
    )


def test_sort_and_search_after_page_through_the_best_matches(news, every):
    body = {"query": mlt(), "sort": [{"year": "desc"}, "_score", "id"], "size": 8}
    first = news.search(body)["hits"]["hits"]
    second = news.search(body | {"search_after": first[-1]["sort"]})["hits"]["hits"]
    wanted = sorted(every[:20], key=lambda hit: -hit.document["year"])[:16]
    assert [(hit["_id"], hit["sort"][1]) for hit in first + second] == scored(wanted)


def test_collapse_keeps_the_best_of_each_group(news, every):
    collapse = {"field": "section", "inner_hits": {"name": "more", "size": 2}}
    reply = news.search({"query": mlt(), "collapse": collapse})
    best = {hit.document["section"]: hit for hit in reversed(every)}
    assert ranked(reply) == scored(sorted(best.values(), key=lambda hit: -hit.score))
    assert "spsearch" not in json.dumps(reply)


def test_a_clause_can_rescore(news, every):
    rescore = {"window_size": 400, "query": {"rescore_query": mlt(), "query_weight": 0}}
    assert ranked(news.search({"query": SPORT, "rescore": rescore})) == scored(in_sport(every)[:10])


def test_explain_adds_up_to_the_score(news):
    hit = news.search({"query": mlt(), "size": 1}, "?explain=true")["hits"]["hits"][0]
    assert hit["_explanation"]["value"] == pytest.approx(hit["_score"])
    assert "weighs" in json.dumps(hit["_explanation"])


@pytest.mark.parametrize("more", [{}, {"explain": True}])
def test_names_and_highlights_show_on_either_plan(news, more):
    query = {
        "bool": {"must": mlt(_name="alike"), "filter": {"match": {"text": {"query": "w2", "_name": "two"}}}}
    }
    highlight = {"fields": {"*": {}}, "number_of_fragments": 0}
    for hit in news.search({"query": query, "highlight": highlight, "size": 3, **more})["hits"]["hits"]:
        assert sorted(hit["matched_queries"]) == ["alike", "two"]
        assert list(hit["highlight"]) == ["text"]
        marked = set(re.findall("<em>(.*?)</em>", hit["highlight"]["text"][0]))
        assert {"w2"} < marked <= {"w2", *TEXT.split()} - {"w0", "w1"}


def test_a_scroll_is_clean_to_its_end_and_can_be_cleared(news, every):
    page = news.search({"query": mlt(), "size": 150, "_source": {"excludes": ["text"]}}, "?scroll=1m")
    hits = []
    while page["hits"]["hits"]:
        hits += page["hits"]["hits"]
        page = news.bridge.send(
            "POST", "/_search/scroll", {"scroll": "1m", "scroll_id": page["_scroll_id"]}
        ).json()
    assert {hit["_id"]: hit["_score"] for hit in hits} == dict(scored(every))
    assert {tuple(sorted(hit["_source"])) for hit in hits} == {("id", "section", "year")}
    assert news.bridge.send("DELETE", f"/_search/scroll/{quote(page['_scroll_id'])}").json()["num_freed"] > 0


@pytest.mark.parametrize(
    ("source", "query", "fields"),
    [
        (False, "", None),
        (["year", "s*"], "", ["section", "year"]),
        ({"excludes": ["text", "id"]}, "", ["section", "year"]),
        (False, "?_source=id,year", ["id", "year"]),
        (["id"], "?_source_excludes=text", ["id", "section", "year"]),
        (True, "?_source=false", None),
    ],
)
def test_source_filters_apply(news, source, query, fields):
    hit = news.search({"query": mlt(), "_source": source}, query)["hits"]["hits"][0]
    assert (sorted(hit["_source"]) if "_source" in hit else None) == fields


def test_our_fields_stay_out_of_a_wildcard_in_fields(news):
    hit = news.search({"query": mlt(), "fields": ["s*"]})["hits"]["hits"][0]
    assert sorted(hit["fields"]) == ["section", "section.text"]


@pytest.mark.parametrize(
    "paths",
    [
        "hits.hits._id",
        "timed_out,hits.to*",
        "**._id",
        "hits.**.year,-**.total",
        "-took,-hits.hits,-**.max_score",
        "no",
    ],
)
def test_filter_path_selects_what_the_servers_does(news, paths):
    one = {"ids": {"values": ["d001"]}}
    theirs = news.direct.search(news.name, {"query": one}, f"?filter_path={paths}")
    query = {"bool": {"must": mlt({"_id": "d001"}, include=True), "filter": one}}
    assert news.search({"query": query}, f"?filter_path={paths}") == theirs


def test_a_body_may_be_compressed_or_in_the_url(news, every):
    body = json.dumps({"query": mlt()})
    packed = news.search(
        gzip.compress(body.encode()), headers={"content-encoding": "gzip", "accept-encoding": "gzip"}
    )
    in_url = news.bridge.send(
        "GET", f"/{news.name}/_search?pretty&source_content_type=application/json&source={quote(body)}"
    )
    assert ranked(packed) == ranked(in_url.json()) == scored(every[:10])
    assert b'\n  "took" : ' in in_url.data


def test_the_servers_own_errors_come_through(news):
    query = {"bool": {"must": mlt(), "filter": {"nonsense": {}}}}
    assert "nonsense" in news.post({"query": query}).data.decode()
    assert "surprise" in error_of(news.post({"query": mlt()}, "?surprise=1"), 400)


def test_ranking_builtin_gives_the_servers_ranking_in_the_same_form(news):
    body = {"query": mlt(fields=["text"], min_term_freq=1)}
    ours = news.search(body, "?ranking=builtin")
    assert (
        ranked(ours)
        == ranked(news.direct.search(news.name, body))
        != ranked(news.search(body, "?ranking=sp"))
    )
    assert "spsearch" not in json.dumps(ours)
    assert ranked(news.search({"query": SPORT}, "?ranking=builtin"))
    assert "best" in error_of(news.post(body, "?ranking=best"), 400)


def test_msearch_keeps_order_and_each_search_fails_alone(news, every):
    lines = [
        *({}, {"query": mlt(max_query_terms=5), "size": 3}),
        *({"index": news.name}, {"query": SPORT, "size": 1}),
        *({}, {"query": mlt({"_id": "nobody"})}),
        *({"index": "no-such-index"}, {"query": mlt()}),
        *({"index": [news.name], "preference": "x"}, {"query": mlt(), "post_filter": SPORT, "explain": True}),
        *({}, {"query": mlt(), "from": 20_000}),
    ]
    response = news.bridge.send("POST", f"/{news.name}/_msearch", lines)
    replies = response.json()["responses"]
    assert [reply["status"] for reply in replies] == [200, 200, 200, 404, 200, 400]
    assert ranked(replies[0]) == scored(every[:3])
    assert ranked(replies[1]) == ranked(news.direct.search(news.name, lines[3]))
    assert "spsearch" not in json.dumps(replies)
    assert not ranked(replies[2]) and "no-such-index" in replies[3]["error"]["reason"]
    assert ranked(replies[4]) == scored(in_sport(every)[:10])
    assert "max_query_terms" in response.headers["warning"]
