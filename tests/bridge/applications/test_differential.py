"""Generated searches go to the server and through the bridge, and a client must not tell the replies apart.

Each search must also keep one total, and under `--match builtin` the server's total and aggregations.
SPSEARCH_TEST_SEARCHES sets how many, for a longer run.
"""

import base64
import json
import os
import random
import re
from collections import Counter
from urllib.parse import urlencode

from tests.bridge.applications.site import FIELDS, ids, scrolled
from tests.bridge.support import warnings_of

SEARCHES = int(os.environ.get("SPSEARCH_TEST_SEARCHES", 60))
HEADERS = ("content-type", "x-opaque-id", "x-elastic-product")
SPORT = {"term": {"topic": "sport"}}
TEXT = "w0 w1 w2 w3 w3 sport0 sport0 sport1 sport2"
TOP = {"top_hits": {"size": 1}}
OTHER_CLAUSE = {"fields": FIELDS, "like": {"_id": "21"}, "boost": 2}

EXAMPLES = [{"_id": "7"}, {"_id": 12}, TEXT, [TEXT, {"_id": "3"}], {"doc": {"body": TEXT}}]
IN_CLAUSE = {
    "like": [{"_id": "absent"}, [{"_id": "absent"}, TEXT], "", 5, {"_id": "7", "version": 99}, None, []],
    "fields": [
        ["body"],
        [*FIELDS, "author"],
        ["title^2", "body"],
        ["topic"],
        ["absent"],
        ["votes"],
        ["title.raw"],
    ],
    "unlike": [None, "w9", {"_id": "8"}, {"_id": "absent"}],
    "max_doc_freq": [None, 1000, "1000"],
    "max_query_terms": [None, 12, 12.0],
    "minimum_should_match": [None, 1, "10%", "80%"],
    "stop_words": [None, [], ["w5"]],
    "include": [None, True, "false"],
    "boost": [None, 2, "0.5", 0, -1],
    "_name": [None, "alike"],
    "fail_on_unsupported_field": [False],
    "min_word_length": [2],
    "surprise": [1],
}
AROUND = [
    lambda q: {"bool": {"must": q, "filter": SPORT}},
    lambda q: {"bool": {"must": [q], "must_not": [{"ids": {"values": ["1"]}}]}},
    lambda q: {"bool": {"should": [q, {"match": {"body": "w0"}}]}},
    lambda q: {"bool": {"filter": q}},
    lambda q: {"bool": {"must": SPORT, "must_not": q}},
    lambda q: {
        "bool": {
            "must": q,
            "filter": {"nested": {"path": "notes", "query": {"match_all": {}}, "inner_hits": {}}},
        }
    },
    lambda q: {"bool": {"should": [q, {"more_like_this": OTHER_CLAUSE}]}},
    lambda q: {"bool": {"must": [q, {"range": {"votes": {"gte": 20}}}]}},
    lambda q: {"constant_score": {"filter": q}},
    lambda q: {"dis_max": {"queries": [q, q]}},
    lambda q: {"boosting": {"positive": q, "negative": SPORT, "negative_boost": 0.5}},
    lambda q: {"function_score": {"query": q, "field_value_factor": {"field": "votes", "modifier": "log2p"}}},
    lambda q: {"function_score": {"query": q, "random_score": {}, "boost_mode": "replace"}},
    lambda q: {"wrapper": {"query": base64.b64encode(json.dumps(q).encode()).decode()}},
]
IN_BODY = {
    "size": [0, 1, 30, "3", 10_001, None],
    "from": [0, 2, 9990, -1],
    "sort": [
        "_score",
        [{"_score": "desc"}],
        [{"date": "desc"}],
        ["_score", "votes"],
        ["_doc"],
        [],
        ["absent"],
    ],
    "_source": [False, ["title"], "t*", {"excludes": ["body"]}, {"includes": ["*"]}, [], 5],
    "track_total_hits": [True, False, 3, -1, 0],
    "track_scores": [True],
    "min_score": [0, 1e-9],
    "post_filter": [SPORT, {"nonsense": {}}],
    "aggs": [{"by": {"terms": {"field": "topic"}, "aggs": {"top": TOP}}}, {"all": {"global": {}}}, {}],
    "highlight": [{"fields": {"body": {}}}, {"fields": {"*": {}}}],
    "collapse": [{"field": "topic"}, {"field": "topic", "inner_hits": {"name": "more"}}],
    "rescore": [{"window_size": 50, "query": {"rescore_query": SPORT}}],
    "suggest": [{"spelling": {"text": "sporz1", "term": {"field": "body"}}}],
    "stored_fields": ["_none_", ["*"], []],
    "docvalue_fields": [["votes"]],
    "fields": [["*"], ["topic"]],
    "explain": [True, False],
    "profile": [True],
    "version": [True],
    "seq_no_primary_term": [True],
    "terminate_after": [1000],
    "timeout": ["30s"],
    "stats": [["group"]],
    "indices_boost": [[{"*": 2}]],
    "surprise": [1],
}
IN_URL = {
    "size": [2, "many"],
    "from": [1],
    "sort": ["date:desc", "_score"],
    "_source": ["false", "true", "title", ""],
    "_source_excludes": ["body"],
    "_source_includes": ["title,votes"],
    "track_total_hits": ["true", "false", 5, ""],
    "rest_total_hits_as_int": ["true"],
    "typed_keys": ["true"],
    "search_type": ["dfs_query_then_fetch"],
    "routing": ["a"],
    "preference": ["someone"],
    "request_cache": ["true"],
    "scroll": ["2s"],
    "filter_path": ["hits.hits._id,hits.total", "-hits.hits._source"],
    "pretty": ["", "false"],
    "format": ["json", "yaml"],
    "q": ["topic:sport"],
    "surprise": [1],
}
COUNTED = {
    "sort": ["_score", ["_score", "votes"], [{"date": "desc"}], ["_doc"]],
    "aggs": [{"by": {"terms": {"field": "topic"}}}, {"votes": {"sum": {"field": "votes"}}}],
    "post_filter": [SPORT],
    "min_score": [1e-9, 0.15],
}
NO_SOURCE = {"_source": False}
IN_MSEARCH_URL = ("rest_total_hits_as_int", "typed_keys", "search_type", "pretty", "format", "surprise")


def some(rng, choices, most):
    return {name: rng.choice(choices[name]) for name in rng.sample(sorted(choices), rng.randint(0, most))}


def search(rng):
    clause = {"fields": FIELDS, "like": rng.choice(EXAMPLES), "min_term_freq": 1, "min_doc_freq": 1}
    query = {"more_like_this": clause | some(rng, IN_CLAUSE, 2)}
    for around in rng.sample(AROUND, rng.choice([0, 0, 1, 1, 2])):
        query = around(query)
    return {"query": query} | some(rng, IN_BODY, 3)


def request(rng, name):
    names = rng.choice([name] * 6 + [f"{name}*", f"{name},{name}", f"{name},absent*", f"{name},absent"])
    params = some(rng, IN_URL, 2)
    if rng.random() < 0.8:
        # The server refuses a wrong value even where the URL overrides it, and the bridge does not look.
        body = search(rng)
        if body.get("size", 0) is None or body.get("from") == -1 or body.get("_source") == 5:
            params = {}
        return rng.choice(["GET", "POST"]), f"/{names}/_search?{urlencode(params)}", body
    lines = [line for _ in range(rng.randint(1, 3)) for line in ({"index": names}, search(rng))]
    return (
        "POST",
        f"/_msearch?{urlencode({key: params[key] for key in IN_MSEARCH_URL if key in params})}",
        lines,
    )


def differences(theirs, ours, path=""):
    """Yield where the shapes differ. Other documents are hits, so arrays are compared by their first."""
    if isinstance(theirs, dict) and isinstance(ours, dict):
        if path.endswith(("_explanation", "profile", "error", "failures")):
            return
        theirs = {key: value for key, value in theirs.items() if not key.startswith("spsearch")}
        # Whether these are there depends on which documents are hits, and on whether any is.
        by_chance = (
            {"highlight", "matched_queries", "title", "body"}
            if "_score" in ours or path.endswith("highlight")
            else set()
        )
        if missing := (theirs.keys() ^ ours.keys()) - by_chance:
            yield f"{path}: {sorted(missing)}"
        for key in theirs.keys() & ours.keys():
            yield from differences(theirs[key], ours[key], f"{path}.{key}")
    elif isinstance(theirs, list) and isinstance(ours, list):
        whole = path == ".responses"
        for pair in zip(theirs if whole else theirs[:1], ours, strict=whole):
            yield from differences(*pair, path)
    elif path.endswith(".status"):
        yield from [f"{path}: {theirs} and {ours}"] * (theirs != ours)
    elif type(theirs) is not type(ours) and not path.endswith("max_score"):
        yield f"{path}: {theirs!r:.60} and {ours!r:.60}"


def test_a_client_cannot_tell_the_bridge_from_the_server(each_site):
    assert_indistinguishable(each_site)


def test_nor_from_a_newer_elasticsearch(new_elasticsearch_site):
    assert_indistinguishable(new_elasticsearch_site)


def assert_indistinguishable(site):
    seen, wrong = Counter(), []
    for seed in range(SEARCHES):
        method, path, body = request(random.Random(seed), site.name)
        theirs, ours = (
            each.send(method, path, body, {"x-opaque-id": "x"}) for each in (site.direct, site.bridge)
        )
        said = [(each.status, *map(each.headers.get, HEADERS)) for each in (theirs, ours)]
        found = [f"{said}"] * (said[0] != said[1])
        if not found and theirs.status == 200:
            plan = ours.headers["spsearch-plan"] if b'"error"' not in ours.data else ""
            found += ["no warning"] * ("builtin" in plan and "built-in" not in warnings_of(ours))
            seen[plan if plan in ("", "builtin") else "ranked"] += 1
            if "json" in ours.headers["content-type"]:
                found += differences(theirs.json(), ours.json())
                found += ["our field"] * bool(re.search(rb'"spsearch[\w.]*" ?:', ours.data))
        if found:
            wrong.append(f"{seed} {found} {path} {json.dumps(body)}")
    assert not wrong, "\n".join(wrong)
    assert seen["ranked"] > SEARCHES / 2 and seen["builtin"]


def generated(site, *options):
    """Yield searches that the server accepts and that the bridge ranks, each with some of these options."""
    ranked = 0
    for seed in range(SEARCHES // 3):
        rng = random.Random(seed)
        body = {"query": search(rng)["query"]} | some(rng, {name: COUNTED[name] for name in options}, 2)
        path = "?ranking=" + rng.choice(["sp", "sp", "hybrid", "related"])
        response = site.post(body, path)
        if response.status == 200 and response.headers["spsearch-plan"] != "builtin":
            ranked += 1
            yield body, path, response.json()
    assert ranked > SEARCHES / 6


def test_a_search_has_one_total_and_paging_reaches_it(site):
    for body, path, first in generated(site, "sort", "aggs", "post_filter", "min_score"):
        total = first["hits"]["total"]
        for more in {"size": 0}, {"size": 1}, {"from": 290}, {"track_total_hits": True}:
            assert site.search(body | more, path)["hits"]["total"] == total, (body, path, more)
        pages = [
            site.search(body | {"from": start, "size": 110} | NO_SOURCE, path) for start in (0, 110, 220)
        ]
        found = [hit["_id"] for page in pages for hit in page["hits"]["hits"]]
        assert total == {"value": len(found), "relation": "eq"}, (body, path)
        if "random_score" not in json.dumps(body) and "wrapper" not in json.dumps(body):
            assert len(set(found)) == len(found), (body, path)
        assert sorted(scrolled(site.bridge, site.name, body | NO_SOURCE, path, 200)) == sorted(
            ids(site.search(body | {"size": 300} | NO_SOURCE, path))
        ), (body, path)
        if body.keys() == {"query"}:
            assert (
                site.bridge.send("POST", f"/{site.name}/_count{path}", body).json()["count"] == total["value"]
            )


def test_under_match_builtin_the_servers_own_documents_match(builtin_site):
    site, totals = builtin_site, set()
    for body, path, ours in generated(site, "sort", "aggs", "post_filter"):
        theirs = site.direct.search(site.name, body)
        assert ours["hits"]["total"] == theirs["hits"]["total"], (body, path)
        assert ours.get("aggregations") == theirs.get("aggregations"), (body, path)
        whole = body | {"size": 300} | NO_SOURCE
        assert set(ids(site.search(whole, path))) == set(ids(site.direct.search(site.name, whole))), (
            body,
            path,
        )
        totals.add(ours["hits"]["total"]["value"])
    assert len(totals) > 3
