"""The bridge before a cluster with the security plugin. Nobody gets more through it than directly."""

import json

import pytest
from urllib3.util import make_headers, parse_url

import spsearch
from tests.bridge.support import Client, mlt, ranked, scored, serve, warnings_of
from tests.secured.roles import grant, least

INDEX, CLUSTER = least("query")
TEXTS = {
    "a": ("red", "red fox den quagga"),
    "b": ("red", "red fox den"),
    "c": ("blue", "red fox quagga okapi"),
    "d": ("red", "fox sea"),
}
LOOSE = {"fields": ["body"], "min_term_freq": 1, "min_doc_freq": 1}
LIKE_A = {"query": mlt({"_id": "a"}, **LOOSE)}
RED = {"term": {"team": "red"}}


@pytest.fixture(scope="module")
def bridge(secured_url):
    with serve(parse_url(secured_url)._replace(auth=None).url) as bridge:
        yield bridge


@pytest.fixture
def index(secured):
    properties = {"body": {"type": "text"}, "team": {"type": "keyword"}}
    secured.existing({}, {"properties": properties})
    secured.rest.load(secured.name, {id: {"team": team, "body": body} for id, (team, body) in TEXTS.items()})
    with spsearch.attach(secured.target, "body") as index:
        yield index


def login(user):
    return make_headers(basic_auth=parse_url(user.url).auth)


def caller(secured, **rules):
    """With the documented privileges, and the one that any _msearch needs."""
    grants = grant(secured.name, *INDEX, **rules), grant(f"spsearch.{secured.name}", *INDEX)
    return login(secured.user(*grants, cluster=[*CLUSTER, "indices:data/read/msearch"]))


def is_builtin(bridge, secured, headers, body=LIKE_A):
    """Check that the answer is the server's own, and return the warning."""
    response = bridge.post(secured.name, body, headers=headers)
    assert (response.status, response.headers["spsearch-plan"]) == (200, "builtin"), response.data
    assert ranked(response.json()) == ranked(
        Client(secured.anonymous).search(secured.name, body, headers=headers)
    )
    assert b'"spsearch"' not in response.data
    return warnings_of(response)


def test_the_documented_privileges_are_enough(bridge, secured, index):
    headers = caller(secured)
    for like, example in ({"_id": "a"}, {"id": "a"}), ("red okapi", {"text": "red okapi"}):
        for measure in "sp", "related":
            reply = bridge.search(
                secured.name, {"query": mlt(like, **LOOSE)}, f"?ranking={measure}", headers=headers
            )
            assert ranked(reply) == scored(index.like(**example, measure=measure))
    (reply,) = bridge.send("POST", f"/{secured.name}/_msearch", [{}, LIKE_A], headers).json()["responses"]
    assert ranked(reply) == scored(index.like(id="a"))


def test_who_may_not_search_gets_the_clusters_own_refusal(bridge, secured, index):
    assert ranked(bridge.search(secured.name, LIKE_A, headers=login(secured)))
    stranger = login(secured.user(grant("other", "read")))
    for headers, status in ({}, 401), (make_headers(basic_auth="admin:wrong"), 401), (stranger, 403):
        ours, theirs = (
            each.post(secured.name, LIKE_A, headers=headers) for each in (bridge, Client(secured.anonymous))
        )
        assert (ours.status, ours.data) == (status, theirs.data)
        assert ours.headers.get("www-authenticate") == theirs.headers.get("www-authenticate")


def test_a_role_without_the_companion_is_told_its_name(bridge, secured, index):
    said = is_builtin(bridge, secured, login(secured.user(grant(secured.name, *INDEX), cluster=CLUSTER)))
    assert f"spsearch.{secured.name}" in said and "indices:data/read/get" in said


def test_a_document_rule_holds_for_hits_and_examples(bridge, secured, index):
    headers = caller(secured, documents=RED)
    visible = [hit for hit in index.like(id="a") if hit.id != "c"]
    assert ranked(bridge.search(secured.name, LIKE_A, headers=headers)) == scored(visible)
    by_team = bridge.search(secured.name, LIKE_A | {"sort": "team"}, headers=headers)
    assert sorted(id for id, _ in ranked(by_team)) == ["b", "d"]
    hidden, absent = (
        bridge.post(secured.name, {"query": mlt({"_id": id}, **LOOSE)}, headers=headers) for id in "cx"
    )
    assert not ranked(hidden.json()) and warnings_of(hidden) == warnings_of(absent).replace("'x'", "'c'")


def test_a_document_rule_that_covers_the_companion_is_named(bridge, secured, index):
    user = secured.user(
        grant([secured.name, f"spsearch.{secured.name}"], *INDEX, documents=RED), cluster=CLUSTER
    )
    assert "document rule" in is_builtin(bridge, secured, login(user))


def test_a_document_rule_with_a_terms_lookup_gets_the_servers_answer(bridge, secured, index, new_target):
    teams = new_target(secured.url).rpartition("/")[2]
    secured.rest.load(teams, {"me": {"teams": ["red"]}})
    lookup = {"terms": {"team": {"index": teams, "id": "me", "path": "teams"}}}
    body = {"query": mlt("red fox", **LOOSE)}
    assert "built-in" in is_builtin(bridge, secured, caller(secured, documents=lookup), body)


@pytest.mark.parametrize(
    "rule", [{"hidden": ["body"]}, {"masked": ["body"]}, {"hidden": ["spsearch*"]}], ids=str
)
def test_a_rule_on_the_text_gets_the_servers_answer_which_tells_nothing_of_it(bridge, secured, index, rule):
    headers = caller(secured, **rule)
    for like in {"_id": "a"}, "quagga":
        assert "role" in is_builtin(bridge, secured, headers, {"query": mlt(like, **LOOSE), "explain": True})
    for path in "_doc/a", "_search", "_search?docvalue_fields=spsearch.vector.bytes":
        data = bridge.send("GET", f"/{secured.name}/{path}", headers=headers).data
        assert b"spsearch" not in data and (b"quagga" in data) == ("body" not in str(rule))


@pytest.mark.parametrize("rule", ["hidden", "masked"])
def test_a_hidden_value_that_was_set_aside_is_never_put_back(bridge, secured, rule):
    with spsearch.create(secured.target, shards=secured.shards) as index:
        index.add([{"id": "a", "text": "red fox", "pay": 1}, {"id": "b", "text": "red", "pay": "a fortune"}])
    search = {"query": mlt({"_id": "a"}, fields=["text"])}
    reads = [
        ("POST", "_search", search),
        ("POST", "_search", search | {"_source": ["pay"]}),
        ("POST", "_msearch", [{}, search, {}, {}]),
        ("POST", "_search", {}),
        ("GET", "_doc/b", None),
        ("GET", "_source/b", None),
    ]
    limited = caller(secured, **{rule: ["pay"]})
    for method, path, body in reads:
        whole, response = (
            bridge.send(method, f"/{secured.name}/{path}", body, headers)
            for headers in (login(secured), limited)
        )
        assert b"a fortune" in whole.data
        assert (
            response.status == 200 and b"fortune" not in response.data and "left out" in warnings_of(response)
        )


def test_the_health_route_names_an_index_only_to_those_who_may_read_it(bridge, secured, index):
    assert ranked(bridge.search(secured.name, LIKE_A, headers=login(secured)))
    index.detach()
    is_builtin(bridge, secured, login(secured))
    anyone, admin = (bridge.send("GET", "/_spsearch/health", headers=each) for each in ({}, login(secured)))
    assert anyone.status == 200 and anyone.json()["no_longer_ranked"]["count"]
    assert (
        secured.name not in json.dumps(anyone.json())
        and secured.name in admin.json()["no_longer_ranked"]["indices"]
    )
