"""The rest of a search keeps its meaning. The index has 900 documents, and the window is 50."""

from collections import Counter

import pytest

from tests.bridge.ranking.mirrored.support import assert_best, filtered, like, plan_of
from tests.bridge.support import TEXT, ranked, warnings_of

WINDOW = 50
MLT = like(TEXT)
EVEN = {"terms": {"group": [f"g{n}" for n in range(0, 30, 2)]}}
BY_RANK = {"field_value_factor": {"field": "rank"}}


def ids(reply):
    return [id for id, _ in ranked(reply)]


def counts(reply):
    return {each["key"]: each["doc_count"] for each in reply["aggregations"]["groups"]["buckets"]}


def test_every_kind_of_example_ranks_as_exhaustive_search_does(front):
    assert_best(front.search({"query": MLT}), front.best(texts=[TEXT]))
    assert_best(front.search({"query": like({"_id": "d7"})}), front.best(["d7"]))
    assert_best(front.search({"query": like({"doc": {"body": TEXT}})}), front.best(texts=[TEXT]))
    several = like([{"_id": "d7"}, TEXT, {"_id": "d8", "_index": front.site.name}])
    assert_best(front.search({"query": several}), front.best(["d7", "d8"], [TEXT]))
    reduced = like(f"{TEXT} w5 w6", unlike="w5", stop_words=["w6"], boost=3)
    assert_best(front.search({"query": reduced}), front.best(texts=[TEXT]), boost=3)
    assert ids(front.search({"query": like({"_id": "d7"}, include=True)}))[0] == "d7"


def test_a_plain_search_takes_two_requests_and_names_a_page_of_ids(front):
    def sent():
        start = len(front.site.proxy.requests)
        front.bridge.search(front.site.name, {"query": like({"_id": "d7"})}, headers={"x-opaque-id": "mine"})
        return [each for each in front.site.proxy.requests[start:] if each.headers["x-opaque-id"] == "mine"]

    example, search = min((sent() for _ in range(3)), key=len)
    assert "_mget" in example.path and search.body.count(b'"weight"') < 20


def test_an_example_that_is_not_indexed_gives_no_hits_and_a_warning(front):
    response = front.post({"query": like({"_id": "absent"})})
    assert plan_of(response) == "mirror" and "absent" in warnings_of(response)
    assert response.json()["hits"]["hits"] == []


@pytest.mark.parametrize(
    ("condition", "passes"),
    [
        (EVEN, lambda n: n % 2 == 0),
        ({"term": {"group": "g3"}}, lambda n: n % 30 == 3),
        ({"range": {"rank": {"lt": 7}}}, lambda n: n < 7),
    ],
)
def test_a_filter_gets_the_true_best_wherever_it_stands(front, condition, passes):
    best = front.best(texts=[TEXT], passes=passes)
    for body in (
        {"query": filtered(MLT, condition)},
        {"query": filtered(MLT, condition)},  # By what the first has learnt.
        {"query": MLT, "post_filter": condition},
        {"query": {"bool": {"must": MLT, "must_not": {"bool": {"must_not": condition}}}}},
        {"query": {"bool": {"should": filtered(MLT), "minimum_should_match": 1, "filter": condition}}},
    ):
        assert_best(front.search(body), best)
    beside = {"bool": {"must": [MLT, {"constant_score": {"filter": condition, "boost": 0}}]}}
    assert_best(front.search({"query": beside}), best)


@pytest.mark.parametrize("left_out", [100, 600])
def test_a_filter_that_none_of_the_best_pass(front, left_out):
    best = front.best(texts=[TEXT])
    query = {"bool": {"must": MLT, "must_not": {"ids": {"values": [id for id, _ in best[:left_out]]}}}}
    assert_best(front.search({"query": query}), best, start=left_out)


def test_a_filter_that_nothing_passes(front):
    hits = front.search({"query": filtered(MLT, {"term": {"group": "none"}})})["hits"]
    assert (hits["hits"], hits["total"]) == ([], {"value": 0, "relation": "eq"})


def test_a_shard_preference_is_a_filter_too(front):
    for shard in ("?preference=_shards:0", "?preference=_shards:1"):
        there = front.site.rest("POST", f"{front.site.name}/_search{shard}", {"size": 900})
        best = front.oracle.like(texts=[TEXT], k=900, among=set(ids(there)))
        assert_best(front.search({"query": MLT, "size": 300}, shard), best, size=300)


def test_pages_follow_each_other_through_ties_and_past_the_window(front):
    best, seen = front.best(texts=["w0 w1"]), []
    assert len({round(score, 9) for _, score in best[:70]}) < 40
    for start in range(0, 70, 7):
        reply = front.search({"query": like("w0 w1"), "from": start, "size": 7})
        assert_best(reply, best, start, 7)
        assert reply["hits"]["total"] == {"value": len(best), "relation": "eq"}
        seen += ids(reply)
    assert len(set(seen)) == 70


def test_search_after_and_a_scroll_reach_every_match(front):
    best = front.best(texts=[TEXT])
    body, seen = {"query": MLT, "size": 200, "sort": ["_score", "rank"]}, []
    while hits := front.search(body)["hits"]["hits"]:
        seen += [hit["_id"] for hit in hits]
        body["search_after"] = hits[-1]["sort"]
    assert sorted(seen) == sorted(dict(best))
    for order in ("_score", "_doc"):
        reply, seen = front.search({"query": MLT, "size": 400, "sort": order}, "?scroll=10s"), []
        while reply["hits"]["hits"]:
            seen += ids(reply)
            more = {"scroll": "10s", "scroll_id": reply["_scroll_id"]}
            reply = front.bridge.send("POST", "/_search/scroll", more).json()
        assert sorted(seen) == sorted(dict(best))


def test_the_total_is_of_all_that_match_however_it_is_asked_for(front):
    every = len(front.best(texts=[TEXT]))
    for more in {"track_total_hits": True}, {"size": 0}, {"size": 1}, {"from": 890}, {"sort": "_doc"}:
        assert front.search({"query": MLT} | more)["hits"]["total"] == {"value": every, "relation": "eq"}
    assert front.search({"query": MLT}, "?rest_total_hits_as_int=true")["hits"]["total"] == every
    for most in 5, 300:
        total = front.search({"query": MLT, "track_total_hits": most})["hits"]["total"]
        assert total == {"value": most, "relation": "gte"}
    # By its terms the mirror expects enough matches, but the filter leaves fewer.
    narrow = {"query": filtered(MLT, {"prefix": {"group": "g2"}}), "track_total_hits": 330}
    wanted = len(front.best(texts=[TEXT], passes=lambda n: str(n % 30).startswith("2")))
    assert front.search(narrow)["hits"]["total"] == {"value": wanted, "relation": "eq"}
    assert "total" not in front.search({"query": MLT, "track_total_hits": False})["hits"]
    few = front.best(texts=["w399"])
    total = front.search({"query": like("w399"), "size": 0})["hits"]["total"]
    assert total == {"value": len(few), "relation": "eq"}


def test_min_score(front):
    best = front.best(texts=[TEXT])
    reply = front.search({"query": like(TEXT, boost=2), "min_score": best[3][1] + best[4][1]})
    assert_best(reply, best[:4], boost=2)
    assert reply["hits"]["total"] == {"value": 4, "relation": "eq"}


def test_aggregations_count_the_window_whatever_the_page(front):
    window = front.best(texts=[TEXT], passes=lambda n: n % 2 == 0)[:WINDOW]
    wanted = Counter(f"g{int(id[1:]) % 30}" for id, _ in window)
    body = {"query": filtered(MLT, EVEN), "aggs": {"groups": {"terms": {"field": "group", "size": 30}}}}
    for more in ({}, {"size": 0}, {"from": 100}, {"post_filter": {"term": {"group": "g4"}}}):
        reply = front.search(body | more)
        assert counts(reply) == wanted
    assert_best(reply, front.best(texts=[TEXT], passes=lambda n: n % 30 == 4))


def test_collapse_goes_as_deep_as_the_groups_need(front):
    firsts = {}
    for id, score in front.best(texts=[TEXT]):
        firsts.setdefault(int(id[1:]) % 30, (id, score))
    reply = front.search({"query": MLT, "size": 30, "collapse": {"field": "group"}})
    assert [score for _, score in ranked(reply)] == pytest.approx([score for _, score in firsts.values()])


def test_a_boost_reorders_the_window_of_those_that_pass(front):
    window = front.best(texts=[TEXT], passes=lambda n: n % 2 == 0)[:WINDOW]
    best = sorted(((id, score * int(id[1:])) for id, score in window), key=lambda hit: -hit[1])
    boosted = {"function_score": {"query": filtered(MLT, EVEN), **BY_RANK}}
    assert_best(front.search({"query": boosted}), best)
    assert_best(front.search({"query": boosted, "from": 40}), best, 40)
    assert "--window" in warnings_of(front.post({"query": boosted, "from": 60}))
    rescorer = {"rescore_query": {"function_score": BY_RANK}, "score_mode": "multiply"}
    rescore = {"window_size": 8192, "query": rescorer}
    assert_best(front.search({"query": filtered(MLT, EVEN), "rescore": rescore}), best)


@pytest.mark.parametrize("occur", ["should", "must"])
@pytest.mark.parametrize("boosts", [(1, 1, 1), (1, 2, 0.3)])
def test_clauses_side_by_side_rank_by_their_whole_sum_to_any_depth(front, occur, boosts):
    examples = ["w3 w40 w1", {"_id": "d7"}, {"_id": "d8"}]
    scores = [dict(best) for best in (front.best(texts=examples[:1]), front.best(["d7"]), front.best(["d8"]))]
    kept = (set.union if occur == "should" else set.intersection)(*map(set, scores))
    sums = {
        id: sum(boost * each.get(id, 0) for boost, each in zip(boosts, scores, strict=True)) for id in kept
    }
    best = sorted(sums.items(), key=lambda hit: -hit[1])
    clauses = [like(examples[n], boost=boosts[n], _name=str(n)) for n in range(3)]
    for start, size in (0, 30), (2 * WINDOW, 10), (0, 900):
        reply = front.search({"query": {"bool": {occur: clauses}}, "from": start, "size": size})
        assert_best(reply, best, start, size)
        assert reply["hits"]["total"] == {"value": len(best), "relation": "eq"}
        for hit in reply["hits"]["hits"]:
            assert sorted(hit["matched_queries"]) == [str(n) for n in range(3) if hit["_id"] in scores[n]]


def test_other_combinations_of_clauses_score_the_documents_of_every_window(front):
    one, other = front.best(texts=["w3 w40 w1"]), front.best(texts=["w9 w77 w0"])
    either = dict(one[:WINDOW] + other[:WINDOW]).keys()
    sums = {id: dict(one).get(id, 0) + 2 * dict(other).get(id, 0) for id in either}
    query = {"dis_max": {"queries": [like("w3 w40 w1"), like("w9 w77 w0", boost=2)], "tie_breaker": 1}}
    reply = front.search({"query": query, "size": 30})
    assert_best(reply, sorted(sums.items(), key=lambda hit: -hit[1]), size=30)
    assert reply["hits"]["total"] == {"value": len(either), "relation": "eq"}


def test_a_clause_that_is_repeated_with_other_thresholds(front):
    twice = [like(TEXT, min_doc_freq=1), like(TEXT, max_query_terms=5, boost=2)]
    assert_best(front.search({"query": {"bool": {"should": twice}}}), front.best(texts=[TEXT]), boost=3)


def test_many_clauses_and_hits_stay_within_the_servers_limit_on_clauses(front):
    texts = [f"w{n} w{n + 20} w0" for n in range(1, 9)]
    reply = front.search({"query": {"bool": {"should": [like(text) for text in texts]}}, "size": 900})
    assert_best(reply, front.best(texts=texts), size=900, boost=len(texts))


def test_under_a_sort_only_the_most_similar_match(front):
    newest = sorted((id for id, _ in front.best(texts=[TEXT])[:45]), key=lambda id: -int(id[1:]))
    assert ids(front.search({"query": MLT, "sort": {"rank": "desc"}})) == newest[:10]
    assert ids(front.search({"query": MLT, "from": 40}, "?sort=rank:desc")) == newest[40:]
    narrow = front.search(
        {"query": filtered(MLT, {"range": {"rank": {"lt": 200}}}), "sort": "rank", "size": 50}
    )
    assert set(ids(narrow)) == dict(front.best(texts=[TEXT], passes=lambda n: n < 200)[:10]).keys()


def test_highlights_names_and_explanations(front):
    body = {
        "query": like("w0 w150 w151", _name="alike"),
        "highlight": {"fields": {"body": {}}},
        "explain": True,
    }
    for hit in front.search(body | {"size": 3})["hits"]["hits"]:
        assert hit["matched_queries"] == ["alike"]
        assert hit["_explanation"]["value"] == pytest.approx(hit["_score"])
        marked = {word[4:-5] for word in " ".join(hit["highlight"]["body"]).split() if "<em>" in word}
        assert marked and marked <= {"w150", "w151"}


def test_msearch(front):
    head, narrow = {"index": front.site.name}, {"term": {"group": "g5"}}
    searches = [
        head,
        {"query": MLT},
        head,
        {"size": 0},
        head,
        {"query": filtered(like({"_id": "d9"}), narrow)},
    ]
    first, plain, last = front.bridge.send("POST", "/_msearch", searches).json()["responses"]
    assert_best(first, front.best(texts=[TEXT]))
    assert plain["hits"]["total"]["value"] == 900
    assert_best(last, front.best(["d9"], passes=lambda n: n % 30 == 5))


def test_a_search_that_the_server_refuses_gets_the_servers_error(front):
    for more in ({"sort": "unmapped"}, {"from": 20_000}, {"size": "many"}, {"post_filter": {"nonsense": {}}}):
        body = {"query": MLT, **more}
        response, path = front.post(body), f"{front.site.name}/_search"
        assert response.status == 400
        assert (
            response.json()["error"]["type"] == front.site.rest("POST", path, body, ok=[400])["error"]["type"]
        )


@pytest.mark.parametrize("measure", ["hybrid", "related"])
def test_other_measures_are_the_librarys(front, measure, tmp_path):
    with front.site.mirror(folder=tmp_path / "own") as own:
        best = [(hit.id, hit.score) for hit in own.like(id="d7", measure=measure, k=20)]
    assert_best(front.search({"query": like({"_id": "d7"})}, f"?ranking={measure}"), best)
