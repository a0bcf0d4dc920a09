"""The requests that public applications send, each with its right result."""

import json
import math
from statistics import mean

import pytest

import spsearch
from benchmarks import corpora
from spsearch.bridge.ranking.on_server.attached import SMALL
from tests.bridge.applications.site import FIELDS, ids, like, make, posts
from tests.bridge.support import error_of, mlt, ranked, scored, serve, warnings_of
from tests.support.proxy import Proxy, Reply
from tests.support.rest import Rest

NEWEST = {"sort": [{"date": "desc"}], "size": 5}
LOOSE = {"min_term_freq": 1, "min_doc_freq": 1, "max_query_terms": 12}  # As ElasticPress sends them.
VOTES = {"field_value_factor": {"field": "votes", "modifier": "log2p"}}
RECENT = {"gauss": {"date": {"origin": 1_710_000_000_000, "scale": "200d"}}}


def on_topic(client, name, body_for, topic_of):
    hits = [(id, hit) for id in map(str, range(0, 300, 15)) for hit in ids(client.search(name, body_for(id)))]
    assert len(hits) > 50
    return mean(topic_of[id] == topic_of[hit] for id, hit in hits)


def test_the_newest_related_articles_are_on_topic_more_often_than_the_servers(
    attached, shared_data, new_name
):
    articles = dict(enumerate(corpora.load("bbc", shared_data)[::7]))
    url, name = attached.direct.url, new_name()
    make(
        Rest(url),
        name,
        {str(n): {"body": each["text"], "date": n * 7919 % 1000} for n, each in articles.items()},
    )
    spsearch.attach(f"{url}/{name}", "body").close()
    topic_of = {str(n): each["label"] for n, each in articles.items()}
    ours, theirs = (
        on_topic(client, name, lambda id: {"query": like(id, fields=["body"], **LOOSE)} | NEWEST, topic_of)
        for client in (attached.bridge, attached.direct)
    )
    assert ours >= max(theirs, 0.7)


@pytest.mark.parametrize(
    ("body", "query"),
    [
        ({"query": like()} | NEWEST, ""),
        ({"query": like()}, "?sort=date:desc"),
        ({"query": {"bool": {"filter": like()}}}, ""),
        ({"query": {"constant_score": {"filter": like()}}}, ""),
        ({"query": {"function_score": {"query": like(), **VOTES, "boost_mode": "replace"}}}, ""),
        ({"query": {"function_score": {"query": like(), **VOTES, "boost_mode": "sum"}}}, ""),
        ({"post_filter": like()}, ""),
    ],
)
def test_a_clause_whose_score_does_not_order_the_hits_matches_only_the_most_similar(site, body, query):
    assert set(ids(site.search(body | {"size": 100}, query))) == {
        hit.id for hit in site.index.like(id="7", k=15)
    }


def test_a_clause_under_must_not_drops_only_the_most_similar(site):
    assert site.search({"query": {"bool": {"must_not": like()}}})["hits"]["total"]["value"] == 300 - 15


def test_pages_by_date_are_of_one_set(site):
    body = {"query": like()} | NEWEST
    every, first = site.search(body | {"size": 100})["hits"]["hits"], site.search(body)["hits"]["hits"]
    assert [hit["sort"] for hit in every] == sorted((hit["sort"] for hit in every), reverse=True)
    for more in {"from": 5}, {"search_after": first[-1]["sort"]}:
        assert first + site.search(body | more)["hits"]["hits"] == every[:10]


@pytest.mark.parametrize(
    "more",
    [
        dict.fromkeys(["max_doc_freq", "unlike", "stop_words", "boost", "include", "analyzer", "_name"]),
        {"fields": [*FIELDS, "author"]},
        {"fields": [*FIELDS, "not.mapped.yet"]},
    ],
)
def test_nulls_and_names_of_no_text_are_passed_over_as_on_the_server(site, more):
    response = site.post({"query": like(**more)})
    assert ranked(response.json()) == scored(site.index.like(id="7"))
    assert not warnings_of(response)


def test_an_example_that_is_not_indexed_yet_gets_no_hits_and_a_warning(site):
    response = site.post({"query": like("tomorrow")})
    assert (response.status, ids(response.json())) == (200, []) and "tomorrow" in warnings_of(response)


def test_several_indices_get_the_servers_own_answer_and_a_warning(attached, new_name):
    rest, other, alias = Rest(attached.direct.url), new_name(), new_name()
    make(rest, other, posts(20))
    rest("PUT", f"{attached.name},{other}/_alias/{alias}")
    body = {"query": like(), "_source": False}
    body["query"]["more_like_this"]["like"]["_index"] = attached.name
    try:
        for names in f"{attached.name},{other}", alias, f"{attached.name[:-1]}*,{other}":
            response = attached.bridge.post(names, body)
            assert ranked(response.json()) == ranked(attached.direct.search(names, body)) != []
            assert response.headers["spsearch-plan"] == "builtin" and "several" in warnings_of(response)
    finally:
        rest("DELETE", f"{attached.name}/_alias/{alias}")
    body["query"] = {"bool": {"must": body["query"], "filter": {"term": {"_index": attached.name}}}}
    everywhere = attached.bridge.send("POST", "/_search", body)
    assert ids(everywhere.json()) and "built-in" in warnings_of(everywhere)
    assert 'builtin "The built-in ranking was used. The search covers several' in attached.bridge.log


def test_hits_match_in_the_named_language(attached, new_name):
    url, name = attached.direct.url, new_name()
    languages = {"de": {"type": "text", "analyzer": "german"}, "en": {"type": "text", "analyzer": "english"}}
    articles = {
        "de": {"de": "Firefox Lesezeichen und Häuser"},
        "both": {"de": "Ein Haus", "en": "Firefox bookmarks"},
        "de too": {"de": "Firefox startet nicht"},
        "en": {"en": "Firefox bookmarks Lesezeichen"},
        "elsewhere": {"de": "Etwas anderes", "en": "Firefox"},
    }
    mappings = {"properties": {"body": {"properties": languages}}}
    make(Rest(url), name, {id: {"body": body} for id, body in articles.items()}, mappings)
    spsearch.attach(f"{url}/{name}", ["body.en", "body.de"]).close()

    def found(example, **more):
        return set(ids(attached.bridge.search(name, {"query": mlt(example, fields=["body.de"])} | more)))

    assert found({"_id": "de"}) == found({"_id": "de"}, explain=True) == {"both", "de too"}
    assert found({"_id": "both"}) == {"de"}
    assert found("Häuser") == {"de", "both"}


def test_hits_have_the_named_one_of_the_fields_that_are_copied_together(attached, new_name):
    url, name, copied = attached.direct.url, new_name(), {"type": "text", "copy_to": "all"}
    mappings = {"properties": {"de": copied, "en": copied, "all": {"type": "text"}}}
    make(Rest(url), name, {"de": {"de": "firefox startet"}, "en": {"en": "firefox starts"}}, mappings)
    spsearch.attach(f"{url}/{name}", "all").close()
    for fields, wanted in (["de"], {"de"}), (["de", "en"], {"de", "en"}):
        assert set(ids(attached.bridge.search(name, {"query": mlt("firefox", fields=fields)}))) == wanted


def test_a_min_score_that_was_chosen_for_the_servers_scores_gets_a_warning(site):
    response = site.post({"query": like(), "min_score": 8})
    assert not ids(response.json()) and "min_score" in warnings_of(response)


def test_in_a_large_index_a_boost_works_on_a_window_of_the_best(attached, new_name):
    url, name = attached.direct.url, new_name()
    titles = {id: {"title": post["title"], "votes": post["votes"]} for id, post in posts(SMALL + 1).items()}
    make(Rest(url), name, titles)
    with spsearch.attach(f"{url}/{name}", "title") as index:
        best = {
            hit.id: hit.score * math.log10(2 + titles[hit.id]["votes"]) for hit in index.like(id="7", k=200)
        }
    clause, by_votes = (
        like(fields=["title"]),
        {"rescore_query": {"function_score": VOTES}, "score_mode": "multiply"},
    )
    for body in (
        {"query": {"function_score": {"query": clause, **VOTES}}},
        {"query": clause, "rescore": {"window_size": 8192, "query": by_votes}},
    ):
        response = attached.bridge.post(name, body)
        assert response.headers["spsearch-plan"] == "window"
        assert [score for _, score in ranked(response.json())] == pytest.approx(
            sorted(best.values())[:-11:-1], rel=1e-5
        )


def test_a_weight_that_an_attached_index_lacks_gets_a_warning(attached):
    response = attached.post({"query": like(fields=["title^2", "body"])})
    assert ranked(response.json()) == scored(attached.index.like(id="7")) and "weights" in warnings_of(
        response
    )


def test_two_clauses_under_votes_and_a_decay(site):
    both = {"bool": {"should": [like(boost=2), like()]}}
    boosts = {"functions": [VOTES, RECENT]}
    factors = dict(ranked(site.direct.search(site.name, {"query": {"function_score": boosts}, "size": 300})))
    wanted = sorted(
        ((3 * hit.score * factors[hit.id], hit.id) for hit in site.index.like(id="7", k=300)), reverse=True
    )
    reply = site.search({"query": {"function_score": {"query": both, **boosts}}})
    assert ranked(reply) == [(id, pytest.approx(score, rel=1e-5)) for score, id in wanted[:10]]


def test_a_rescore_with_a_large_window(site):
    by_votes = {"function_score": VOTES}
    rescore = {"window_size": 8192, "query": {"rescore_query": by_votes, "score_mode": "multiply"}}
    factors = dict(ranked(site.direct.search(site.name, {"query": by_votes, "size": 300})))
    wanted = sorted(
        ((hit.score * factors[hit.id], hit.id) for hit in site.index.like(id="7", k=300)), reverse=True
    )
    reply = site.search({"query": like(), "rescore": rescore})
    assert ranked(reply) == [(id, pytest.approx(score, rel=1e-5)) for score, id in wanted[:10]]


def test_collapse_over_a_join_with_routing(attached, new_name):
    url, name = attached.direct.url, new_name()
    join = {"kind": {"type": "join", "relations": {"case": "opinion"}}}
    rest = Rest(url)
    mappings = {"properties": {"body": {"type": "text"}, "case": {"type": "keyword"}} | join}
    if rest("PUT", name, {"mappings": mappings, "settings": {"number_of_shards": 3}}, ok=[400]).get("error"):
        rest(
            "PUT",
            name,
            {"mappings": {"properties": {"case": {"type": "keyword"}}}, "settings": {"number_of_shards": 3}},
        )
    for id, (case, body) in enumerate(
        [("a", "red fox"), ("b", "red fox den"), ("b", "red"), ("c", "fox sea")]
    ):
        opinion = {"body": body, "case": case, "kind": {"name": "opinion", "parent": case}}
        rest("PUT", f"{name}/_doc/{id}?routing={case}&refresh=true", opinion)
    spsearch.attach(f"{url}/{name}", "body").close()
    body = {"query": mlt({"_id": "0", "routing": "a"}, fields=["body"]), "collapse": {"field": "case"}}
    assert ids(attached.bridge.search(name, body)) == ["1", "3"]


@pytest.mark.parametrize("measure", ["hybrid", "related"])
def test_the_url_chooses_the_measure(site, measure):
    assert ranked(site.search({"query": like()}, f"?ranking={measure}")) == scored(
        site.index.like(id="7", measure=measure)
    )


def test_the_nearest_choice_of_measure_wins(attached, new_name):
    url, name = attached.direct.url, new_name()
    make(Rest(url), name, posts(60))
    with (
        spsearch.attach(f"{url}/{name}", FIELDS, measure="related") as index,
        serve(url, "--measure", "hybrid") as other,
    ):
        for bridge, query, measure in (
            (attached.bridge, "", "related"),
            (other, "", "hybrid"),
            (other, "?ranking=sp", "sp"),
        ):
            assert ranked(bridge.search(name, {"query": like()}, query)) == scored(
                index.like(id="7", measure=measure)
            )


def test_what_elastics_clients_need(attached):
    """The servers that run here send neither this header nor that tiebreaker, so a proxy adds them."""

    def as_elasticsearch(request, forward):
        sent = json.loads(request.body) if request.path.startswith("/_search") else {}
        if sent.pop("pit", None):
            if sent.get("sort") == ["_score"]:
                sent["sort"].append("_doc")
            request.path, request.body = f"/{attached.name}/_search", json.dumps(sent).encode()
        reply = forward()
        return Reply(reply.status, reply.body, reply.headers | {"x-elastic-product": "Elasticsearch"})

    with Proxy(attached.direct.url, intercept=as_elasticsearch) as front, serve(front.url) as bridge:
        for refused in {"query": like(), "from": 20_000}, {"query": mlt(["w1"] * 3000)}:
            response = bridge.send("POST", f"/{attached.name}/_msearch", [{}, refused] * 2)
            assert [each["status"] for each in response.json()["responses"]] == [400, 400]
            assert response.headers["x-elastic-product"] and "json" in response.headers["content-type"]

        body = {"query": like(), "pit": {"id": "any"}, "sort": ["_score"], "size": 5}
        first = bridge.send("POST", "/_search", body).json()
        second = bridge.send(
            "POST", "/_search", body | {"search_after": first["hits"]["hits"][-1]["sort"]}
        ).json()
        assert ranked(first) + ranked(second) == scored(attached.index.like(id="7"))


def test_what_the_bridge_cannot_read_or_rank_gets_the_servers_answer_and_a_warning(site):
    plain = json.dumps({"query": like()})
    for path, body, said in [
        ("_search", f"// A comment\n{plain}", "plain JSON"),
        ("_search?format=yaml", plain, "only in JSON"),
        ("_explain/12", plain, "Only _search"),
    ]:
        response = site.bridge.send("POST", f"/{site.name}/{path}", body)
        assert response.status == 200 and said in warnings_of(response)
    assert "related" in error_of(site.post({"query": like()}, "?ranking=best"), 400)
