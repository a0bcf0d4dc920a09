"""A search has one total, which paging reaches. Under `--match builtin` it is the server's."""

import json
from collections import Counter
from contextlib import contextmanager, nullcontext

import pytest

import spsearch
from spsearch.model.learned import Learned
from tests.bridge.applications.site import FIELDS, ids, like, make, posts, scrolled
from tests.bridge.support import corpus, mlt, ranked, scored, serve, warnings_of
from tests.support.proxy import Proxy
from tests.support.rest import Rest
from tests.support.servers import CHOSEN, DEFAULT
from tests.support.waiting import eventually

RARE = mlt("sport0 sport1 law0 law3 tech2", fields=FIELDS)
BY_TOPIC = {"aggs": {"by": {"terms": {"field": "topic"}}}}
FEW = {"range": {"votes": {"lt": 2}}}  # It passes about 4%.


def total(reply):
    return reply["hits"]["total"]["value"]


def count(client, name, query, more=""):
    return client.send("POST", f"/{name}/_count{more}", {"query": query}).json()["count"]


@pytest.mark.parametrize("measure", ["sp", "hybrid", "related"])
def test_every_page_a_count_and_a_scroll_give_the_number_of_hits(site, measure):
    path = f"?ranking={measure}"
    for query, options in (like(), {"id": "7"}), (RARE, {"text": RARE["more_like_this"]["like"]}):
        every = site.index.like(**options, k=300, measure=measure)
        assert 110 < len(every) < 300
        pages = [
            site.search({"query": query, "from": start, "size": 40}, path) for start in range(0, 321, 40)
        ]
        assert [score for page in pages for _, score in ranked(page)] == [score for _, score in scored(every)]
        assert sorted(id for page in pages for id in ids(page)) == sorted(hit.id for hit in every)
        assert {json.dumps(page["hits"]["total"]) for page in pages} == {
            json.dumps({"value": len(every), "relation": "eq"})
        }
        assert total(site.search({"query": query, "size": 1}, path)) == len(every)
        assert count(site.bridge, site.name, query, path) == len(every)
        assert len(set(scrolled(site.bridge, site.name, {"query": query}, path))) == len(every)


@pytest.mark.parametrize(
    "sort", [{"_score": "DESC"}, [{"_score": {"order": "Desc"}}], {"_score": "desc", "date": "desc"}, {}]
)
def test_a_sort_by_score_is_known_however_it_is_spelled(site, sort):
    reply = site.search({"query": like(), "sort": sort})
    assert ids(reply) == [hit.id for hit in site.index.like(id="7")] and total(reply) == 299


def test_a_min_score_of_0_in_the_url_leaves_a_count_as_it_is(site):
    query = {"bool": {"must": [like(), {"exists": {"field": "date"}}]}}
    assert count(site.bridge, site.name, query, "?ranking=related&min_score=0") == 299


def test_a_term_that_every_document_has_makes_every_document_a_hit(site):
    query = mlt("w0 w0 sport5 law9", fields=FIELDS)
    assert all("w0" in post["body"].split() for post in posts().values())
    assert total(site.search({"query": query})) == 300
    assert (
        total(site.search({"query": {"bool": {"must": query, "filter": {"term": {"topic": "food"}}}}})) == 60
    )


def test_a_cursor_and_a_count_reach_every_hit_above_min_score(site):
    every = site.index.like(id="7", k=300, measure="related")
    least, path = (every[249].score + every[250].score) / 2, "?ranking=related"
    body, seen = {"query": like(), "min_score": least, "sort": ["_score", "date"], "size": 60}, []
    while hits := (reply := site.search(body, path))["hits"]["hits"]:
        assert total(reply) == 250
        seen, body["search_after"] = seen + ids(reply), hits[-1]["sort"]
    assert seen == [hit.id for hit in every[:250]]
    assert count(site.bridge, site.name, like(), f"{path}&min_score={least}") == 250


@contextmanager
def point_in_time(url, name):
    id = Rest(url)("POST", f"{name}/_search/point_in_time?keep_alive=1m")["pit_id"]
    yield {"pit": {"id": id}}
    Rest(url)("DELETE", "_search/point_in_time", {"pit_id": [id]})


def test_searches_of_one_point_in_time_do_not_get_each_others_scores(site):
    bodies = [{"query": {"bool": {"should": [like(), like("8", boost=boost)]}}} for boost in (1, 5)]
    bodies += [{"query": like(), "size": 300}, {"query": {"bool": {"must": like(), "filter": FEW}}}]
    with point_in_time(site.direct.url, site.name) as pit:
        for body, measure in zip(bodies, ["related", "related", "hybrid", "hybrid"], strict=True):
            found = site.bridge.send("POST", f"/_search?ranking={measure}", body | pit).json()
            assert ranked(found) == ranked(site.search(body, f"?ranking={measure}")) != []


def test_a_cursor_under_the_script_goes_on_where_it_was_after_a_write(attached, new_name):
    url, name = attached.direct.url, new_name()
    with spsearch.create(f"{url}/{name}") as index:
        index.add(corpus(40))
        with point_in_time(url, name) as pit:
            body = {"query": mlt(), "sort": ["_score", "_doc"], "size": 20} | pit
            scores = ranked(attached.bridge.search(name, {"query": mlt()}))
            before = attached.bridge.send("POST", "/_search", body).json()["hits"]["hits"]
            index.add(corpus(80)[40:])
            among = {"query": mlt(), "post_filter": {"ids": {"values": list(dict(scores))}}}
            eventually(lambda: ranked(attached.bridge.search(name, among)) != scores)
            after = attached.bridge.send("POST", "/_search", body | {"search_after": before[9]["sort"]})
            assert after.json()["hits"]["hits"][:10] == before[10:] != []


def test_under_aggregations_every_page_is_of_the_window(site):
    body, path = {"query": like(), "size": 150} | BY_TOPIC, "?ranking=hybrid"
    first, second = (site.post(body | {"from": start}, path) for start in (0, 150))
    assert ids(first.json()) + ids(second.json()) == [
        hit.id for hit in site.index.like(id="7", k=200, measure="hybrid")
    ]
    for reply in first.json(), second.json():
        assert (
            total(reply) == sum(each["doc_count"] for each in reply["aggregations"]["by"]["buckets"]) == 200
        )
    assert not warnings_of(first) and "--window" in warnings_of(second)


@pytest.mark.parametrize("server", [name for name in (DEFAULT, "elasticsearch-9.1") if name in CHOSEN])
def test_more_hits_than_the_server_counts_or_takes_in_one_ids_query(
    server, server_named, new_target, tmp_path
):
    url, _, name = new_target(server_named(server)).rpartition("/")
    documents = {
        str(n): {"body": f"all w{n % 50} {'x ' * (n % 3)}" if n % 100 else "none"} for n in range(10_300)
    }
    make(Rest(url), name, documents, {"properties": {"body": {"type": "text"}}}, shards=2)
    query, matching = mlt("all w7", fields=["body"]), 10_300 - 103
    with serve(url, "--mirror", name, "--data", tmp_path) as bridge:
        eventually(lambda: bridge.post(name, {"query": query}).headers["spsearch-plan"] == "mirror", 120)
        for more in {}, {"min_score": 1e-9}:
            body = {"query": query, "_source": False} | more
            assert bridge.search(name, body)["hits"]["total"] == {"value": 10_000, "relation": "gte"}
            response = bridge.post(name, body | {"track_total_hits": True})
            assert response.headers["spsearch-plan"] == "mirror" and total(response.json()) == matching
        assert count(bridge, name, query) == matching
        # After the first 206 hits, over 3,000 have one score.
        pages = [{"query": query, "_source": False, "from": start, "size": 400} for start in (0, 400, 800)]
        assert len({id for page in pages for id in ids(bridge.search(name, page))}) == 1200
        found = scrolled(bridge, name, {"query": query, "_source": False}, size=6000)
        assert len(set(found)) == matching and {int(id) % 50 for id in found[:206]} == {7}


def test_terms_that_the_cluster_does_not_have_are_counted_too(server_url, new_name, tmp_path):
    """A mirror with its own analyzer has stems, and any mirror has stand-ins for some keywords."""
    stemmed, tagged, long = new_name(), new_name(), "a long_tag " * 12
    bodies = {
        str(n): {"body": ["running", "runs", "walks"][n % 3] + " x" * n + f" u{n}" * (n % 7)}
        for n in range(90)
    }
    tags = {str(n): {"tags": [["Old Farm", long, "other"][n % 3], *map(str, range(n))]} for n in range(90)}
    make(Rest(server_url), stemmed, bodies, {"properties": {"body": {"type": "text"}}})
    make(Rest(server_url), tagged, tags, {"properties": {"tags": {"type": "keyword"}}})
    spsearch.mirror(f"{server_url}/{stemmed}", tmp_path / "stems", "body", analyzer="english").close()
    options = ["--mirror-folder", tmp_path / "stems", "--mirror", tagged, "--data", tmp_path / "data"]
    with serve(server_url, *options) as bridge:
        for name, query in (
            (stemmed, mlt("run", fields=["body"])),
            (tagged, mlt({"doc": {"tags": ["Old Farm", long]}}, fields=["tags"])),
        ):
            eventually(lambda: bridge.post(name, {"query": query}).headers["spsearch-plan"] == "mirror")  # noqa: B023
            assert total(bridge.search(name, {"query": query, "size": 1})) == 60
            capped = bridge.search(name, {"query": query, "size": 1, "track_total_hits": 20})
            assert capped["hits"]["total"] == {"value": 20, "relation": "gte"}
            assert len(ids(bridge.search(name, {"query": query, "size": 90}))) == 60


def test_pages_of_the_learned_measure_have_one_total_too(site, way, new_name, tmp_path):
    url, name = site.direct.url, new_name()
    make(Rest(url), name, posts(150))
    options = ["--mirror-folder", tmp_path / "folder"] if way == "mirror" else []
    target = f"{url}/{name}"
    with spsearch.mirror(target, options[1], FIELDS) if options else spsearch.attach(target, FIELDS) as index:
        index.engine.set_measure("learned", Learned({"related": 1, "size": -2}))
        every = index.like(id="7", k=150)
    with serve(url, *options) if options else nullcontext(site.bridge) as bridge:
        pages = [bridge.search(name, {"query": like(), "from": start, "size": 60}) for start in (0, 60, 120)]
        assert [hit for page in pages for hit in ranked(page)] == scored(every)
        assert {*map(total, pages), count(bridge, name, like())} == {149}


@pytest.mark.parametrize("measure", ["sp", "related"])
@pytest.mark.parametrize("cut_off", ["60%", "75%"])
def test_under_match_builtin_the_servers_matches_come_in_our_order(builtin_site, cut_off, measure):
    site, query, path = builtin_site, like(minimum_should_match=cut_off), f"?ranking={measure}"
    theirs = set(ids(site.direct.search(site.name, {"query": query, "size": 300})))
    wanted = [hit for hit in site.index.like(id="7", k=300, measure=measure) if hit.id in theirs]
    assert 3 < len(theirs) == len(wanted) < 299
    for start, size in (0, 3), (3, 20), (0, 300):
        response = site.post({"query": query, "from": start, "size": size}, path)
        assert ranked(response.json()) == scored(wanted[start : start + size])
        assert total(response.json()) == len(theirs) and not warnings_of(response)
    assert count(site.bridge, site.name, query, path) == len(theirs)
    assert scrolled(site.bridge, site.name, {"query": query}, path) == [hit.id for hit in wanted]


def test_under_match_builtin_a_facets_count_is_the_total_after_a_click_on_it(builtin_site):
    buckets = builtin_site.search({"query": like()} | BY_TOPIC)["aggregations"]["by"]["buckets"]
    topics = {id: post["topic"] for id, post in posts().items()}
    theirs = builtin_site.direct.search(builtin_site.name, {"query": like(), "size": 300})
    assert {each["key"]: each["doc_count"] for each in buckets} == Counter(map(topics.get, ids(theirs)))
    for each in buckets:
        clicked = {"bool": {"must": like(), "filter": {"term": {"topic": each["key"]}}}}
        assert total(builtin_site.search({"query": clicked})) == each["doc_count"]


def test_under_match_builtin_facets_count_all_that_reach_min_score(builtin_site):
    site, topics = builtin_site, {id: post["topic"] for id, post in posts().items()}
    body = {"query": like(), "min_score": site.index.like(id="7", k=100)[-1].score * 0.9999}
    every = ids(site.search(body | {"size": 300}))
    assert len(every) > 20 and len(set(map(topics.get, every))) > 1
    for more in {"track_total_hits": False}, {"post_filter": {"term": {"topic": "food"}}}:
        reply = site.search(body | BY_TOPIC | more)
        counts = {each["key"]: each["doc_count"] for each in reply["aggregations"]["by"]["buckets"]}
        assert counts == Counter(map(topics.get, every))
    assert ids(reply) == [id for id in every if topics[id] == "food"][:10]


def test_a_standard_retriever_keeps_its_filter_and_its_total(new_elasticsearch_site):
    site = new_elasticsearch_site
    for more in {}, {"min_score": 0.1}, {"sort": [{"date": "desc"}]}, {"collapse": {"field": "topic"}}:
        wanted = site.search({"query": {"bool": {"must": like(), "filter": FEW}}} | more)
        for filter in FEW, [FEW]:
            response = site.post({"retriever": {"standard": {"query": like(), "filter": filter} | more}})
            assert response.headers["spsearch-plan"] == "mirror"
            assert response.json()["hits"] == wanted["hits"] and ids(wanted)
    assert len(ids(site.search({"retriever": {"standard": {"query": like(), "filter": FEW}}}))) == 10


def test_any_other_retriever_gets_the_servers_answer_and_a_warning(new_elasticsearch_site):
    site, standard = new_elasticsearch_site, {"standard": {"query": like(), "filter": FEW}}
    rescore = {"window_size": 50, "query": {"rescore_query": FEW}}
    body = {"retriever": {"rescorer": {"retriever": standard, "rescore": rescore}}}
    response = site.post(body)
    assert ranked(response.json()) == ranked(site.direct.search(site.name, body)) != []
    assert "standard retriever" in warnings_of(response)
    assert site.post({"retriever": standard, "query": FEW}).status == 400


def test_a_server_without_retrievers_still_refuses_one(site):
    assert site.post({"retriever": {"standard": {"query": like()}}}).status == 400


def test_opensearchs_hybrid_query_keeps_its_filter(attached):
    """The local servers lack its plugin, so a proxy runs it as the `bool` that has the same matches."""

    def with_hybrid(request, forward):
        if b'"hybrid"' in (request.body or b""):
            request.body = request.body.replace(b'"hybrid"', b'"bool"').replace(b'"queries"', b'"must"')
        return forward()

    with (
        Proxy(attached.direct.url, intercept=with_hybrid) as front,
        serve(front.url, "--window", 20) as bridge,
    ):
        found = bridge.search(
            attached.name, {"query": {"hybrid": {"queries": [like()], "filter": FEW}}}, "?ranking=related"
        )
    assert ranked(found) == scored(attached.index.like(id="7", measure="related", filter=FEW))
    assert len(ids(found)) == 10
