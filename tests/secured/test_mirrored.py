"""Nobody sees more through a mirror than the cluster would show them."""

import json
from contextlib import closing

import pytest

from spsearch import Connection, Error
from spsearch.bridge.caller import CALLER, as_caller
from spsearch.bridge.ranking.access import Access
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.connect import connect
from spsearch.cluster.names import Location, describe
from tests.bridge.ranking.mirrored.support import (
    FIELDS,
    assert_best,
    built,
    filtered,
    like,
    mirrored,
    mirrors,
    plan_of,
)
from tests.bridge.support import TEXT, Client, ranked, warnings_of
from tests.secured.office import Office
from tests.secured.roles import grant
from tests.support.oracle import Oracle, random_texts
from tests.support.proxy import Proxy, Reply
from tests.support.waiting import eventually

TEXTS = random_texts(300, prefix="doc.")
ORACLE = Oracle(TEXTS)
BODY = {"query": like(TEXT, min_term_freq=1, min_doc_freq=1)}
# `notes` keeps term vectors, which the server gives out even where a role hides or masks the field.
MAPPED = FIELDS | {"notes": FIELDS["body"] | {"term_vector": "yes"}, "sparse": FIELDS["body"]}
EVERY_FIELD = ["body", "title", "notes", "sparse"]
LATE = {"mine": {"body": "a visit", "group": "g3"}, "theirs": {"body": "a visit", "group": "g4"}}
BARRED = {
    "hidden-title": {"hidden": ["title"]},
    "hidden-notes": {"hidden": ["notes"]},
    "masked-title": {"masked": ["title"]},
    "masked-notes": {"masked": ["notes"]},
    "starred-sparse": {"masked": ["sparse::/./::*"]},  # What is left of it has no terms.
}
RULES = {"all": {}, "changing": {}, **BARRED} | {
    f"g{n}": {"documents": {"term": {"group": f"g{n}"}}} for n in (3, 4)
}
RULES["g3-masked-notes"] = RULES["g3"] | BARRED["masked-notes"]


@pytest.fixture(scope="module")
def office(secured_url, shards, tmp_path_factory):
    documents = {
        id: {"body": text, "title": "t", "notes": "n", "sparse": "s" * (n > 280), "group": f"g{n % 10}"}
        for n, (id, text) in enumerate(TEXTS.items())
    }
    with Office(secured_url) as office:
        name = office.name
        office.make(name, MAPPED, shards, documents, query={"default_field": "body"})
        office.make(f"{name}-late", MAPPED, shards, LATE, query={"default_field": ["body", "notes"]})
        grants = {user: grant(f"{name}*", "read", **rules) for user, rules in RULES.items()}
        office.add_users(grants | {"elsewhere": grant("another", "read")})
        office.bridge = office.serve("--mirror", name, "--data", tmp_path_factory.mktemp("mirrors"))
        for fields in (["body"], EVERY_FIELD):
            built(office.bridge, name, like(TEXT, fields), **office.caller("all"))
        yield office


def test_the_mirrors_credentials_serve_no_caller_and_a_refused_search_builds_nothing(office):
    for headers, status in (({}, 401), (office.caller("elsewhere")["headers"], 403)):
        for fields in (["body"], ["title"]):
            response = office.bridge.post(
                office.name, {"query": like({"_id": "doc.7"}, fields)}, headers=headers
            )
            assert response.status == status and b"doc." not in response.data
        assert [sorted(each) for each in mirrors(office.bridge, headers=headers)] == [
            ["index", "lag", "state"]
        ] * 2
    assert [each["fields"] for each in mirrors(office.bridge, **office.caller("all"))] == [
        ["body"],
        sorted(EVERY_FIELD),
    ]


def test_a_rule_on_documents_gives_the_true_best_of_those_that_it_shows(office):
    def best(shown, **examples):
        """The security plugin adds 1 to every score, for its rule."""
        return [(id, score + 1) for id, score in ORACLE.like(**examples, k=300, among=shown)]

    callers = {n: office.caller(f"g{n}") for n in (3, 4)}
    for n, caller in [*callers.items()] * 2:
        shown = {id for id in TEXTS if id.endswith(str(n))}
        reply = mirrored(office.bridge, office.name, BODY, **caller)
        assert_best(reply, best(shown, texts=[TEXT]))
        assert reply["hits"]["total"] == {"value": len(best(shown, texts=[TEXT])), "relation": "eq"}
        own = {"query": filtered(like({"_id": f"doc.{n}"}), {"exists": {"field": "title"}})}
        assert_best(mirrored(office.bridge, office.name, own, **caller), best(shown, ids=[f"doc.{n}"]))


def test_nothing_in_a_reply_tells_of_a_hidden_document(office):
    caller = office.caller("g3")
    hidden, absent = (
        office.bridge.post(office.name, {"query": like({"_id": id})}, **caller) for id in ("doc.4", "doc.X")
    )
    assert hidden.json()["hits"] == absent.json()["hits"] and not ranked(hidden.json())
    assert warnings_of(hidden).replace("doc.4", "doc.X") == warnings_of(absent)

    failing = {"script_fields": {"a": {"script": "doc['nothing'].value"}}}
    for more in ({"explain": True}, failing, {"post_filter": {"term": {"rank": "x"}}}):
        caller = office.caller("g3")
        said = office.bridge.post(office.name, {"query": like("w0 w1")} | more, **caller).data.decode()
        # A query's description spells an id as its bytes, after one that marks it as text.
        spelled = {id: [json.dumps(id), f"[ff {id.encode().hex(' ')}]"] for id in TEXTS}
        named = {id for id, forms in spelled.items() if any(form in said for form in forms)}
        assert all(id.endswith("3") for id in named)
        if "explain" in more:  # It describes a clause for all that tie, and hidden ones tie with these.
            assert len(named) >= 10 and "[ff " in said


@pytest.mark.parametrize("user", BARRED)
def test_a_caller_who_may_not_read_a_field_gets_the_servers_own_answer(office, user):
    caller = office.caller(user)
    body = {"query": like({"_id": "doc.7"}, EVERY_FIELD, min_term_freq=1)}
    response = office.bridge.post(office.name, body, **caller)
    assert plan_of(response) == "builtin" and "may not read" in warnings_of(response)
    assert response.json()["hits"] == Client(office.anonymous).search(office.name, body, **caller)["hits"]
    assert_best(mirrored(office.bridge, office.name, BODY, **caller), ORACLE.like(texts=[TEXT], k=300))


def test_a_role_that_changes_takes_effect(office):
    caller = office.caller("changing")
    mirrored(office.bridge, office.name, BODY, **caller)
    office.set_roles({"changing": grant(office.name, "read", masked=["body"])})
    eventually(lambda: plan_of(office.bridge.post(office.name, BODY, **caller)) == "builtin", 10)


def test_a_field_that_gains_its_first_value_is_not_matched_for_one_who_may_not_read_it(office, tmp_path):
    """Both bridges share a folder, so one of them never sees its own sync change anything."""
    name, barred = f"{office.name}-late", ("g3-masked-notes", "hidden-notes")
    proxy = office.enter_context(Proxy(office.anonymous))
    bridges = [office.serve("--mirror", name, "--data", tmp_path, through=proxy) for _ in range(2)]
    callers = {user: office.caller(user) for user in ("all", "g3", *barred)}

    def answers(user, fields=("body", "notes"), among=bridges):
        body = {"query": like("cancer", fields, min_term_freq=1, min_doc_freq=1)}
        responses = [bridge.post(name, body, **callers[user]) for bridge in among]
        return {(plan_of(each), *sorted(dict(ranked(each.json())))) for each in responses}

    def write(notes, fields=("body", "notes")):
        """Give just these documents notes, and wait for the mirrors. Meanwhile nobody barred finds any."""
        office.rest.load(name, {id: LATE[id] | ({"notes": "cancer"} if id in notes else {}) for id in LATE})

        def is_in_step():
            assert {answer[1:] for user in barred for answer in answers(user, fields)} == {()}
            return answers("all", fields) == {("mirror", *notes)}

        eventually(is_in_step, 120)

    eventually(lambda: answers("g3") == {("mirror",)}, 120)
    assert answers("hidden-notes") == {("builtin",)}
    for notes in ["theirs"], ["mine", "theirs"]:  # At first none of g3's own documents has any.
        for fields in ["notes"], ["body", "notes"]:
            write(notes, fields)
            eventually(lambda f=fields, found=notes[:-1]: answers("g3", f) == {("mirror", *found)})
            assert answers(barred[0], fields) == answers(barred[1], fields) == {("builtin",)}

    # With no notes left, a mask hides nothing. Then they return between the check and the ranking.
    write([])
    eventually(lambda: answers(barred[0]) == {("mirror",)})

    def write_after_the_check(request, forward):
        if "_mtermvectors" in request.path and request.headers["x-session"] and b"cancer" in request.body:
            proxy.intercept = None
            write(["mine"])
        return forward()

    proxy.intercept = write_after_the_check
    assert answers(barred[0], among=bridges[:1]) == {("builtin",)} and proxy.intercept is None
    for bridge in bridges:
        bridge.process.kill()


@pytest.mark.parametrize("route", ["_field_caps", "_mtermvectors", "authinfo"])
def test_a_check_that_cannot_be_made_proves_nothing(office, route):
    """The mask is found by the other routes, or else the caller is refused for want of proof."""

    def fail(request, forward):
        return Reply(404, "<h1>Not Found</h1>") if route in request.path else forward()

    with (
        Proxy(office.anonymous, intercept=fail) as proxy,
        closing(Upstream(proxy.url, Connection())) as upstream,
    ):
        access, cluster = Access(as_caller(upstream)), connect(office.rest.url, Connection())
        described, used = {office.name: describe(Location(cluster, office.name))}, {(office.name, "notes")}
        token = CALLER.set(list(office.caller("masked-notes")["headers"].items()))
        with closing(cluster), pytest.raises(Error, match=r"may not read|refused"):
            access.check(access.visible(office.name, frozenset(["notes"])), described, frozenset(used))
        CALLER.reset(token)
