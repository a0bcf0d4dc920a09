"""Nobody sees more through a mirror than the cluster would show them."""

import json
import uuid
from contextlib import ExitStack

import pytest
from urllib3 import Retry, request
from urllib3.util import make_headers, parse_url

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
from tests.bridge.support import TEXT, Client, ranked, serve, warnings_of
from tests.mirroring.support import eventually
from tests.secured.conftest import Secured
from tests.secured.roles import grant, least
from tests.support.oracle import Oracle, random_texts

TEXTS = random_texts(300, prefix="doc.")
ORACLE = Oracle(TEXTS)
BODY = {"query": like(TEXT, min_term_freq=1, min_doc_freq=1)}
# `notes` keeps term vectors, which the server gives out even where a role hides or masks the field.
MAPPED = FIELDS | {"notes": FIELDS["body"] | {"term_vector": "yes"}, "sparse": FIELDS["body"]}
EVERY_FIELD = ["body", "title", "notes", "sparse"]


PASSWORD = f"Pw-{uuid.uuid4().hex}"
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


class Office:
    """Its users are made in one step, since each change makes the security plugin reload."""

    def __init__(self, secured):
        self.secured, self.name, self.bridge = secured, secured.name, None

    def caller(self, user):
        """The options of a request, as from a session of which the bridge has learnt nothing yet."""
        login = make_headers(basic_auth=f"{self.name}-{user}:{PASSWORD}")
        return {"headers": login | {"x-session": uuid.uuid4().hex}}

    def set_roles(self, grants):
        for_callers = ["indices:data/read/mget", "indices:data/read/mtv"]  # As docs/bridge-mirrors.md says.
        roles = {
            user: {
                "cluster_permissions": least(user)[1] if user == "mirror" else for_callers,
                "index_permissions": [each],
            }
            for user, each in grants.items()
        }
        self.patch("roles", "add", roles)

    def patch(self, kind, op, values):
        steps = [{"op": op, "path": f"/{self.name}-{user}", "value": value} for user, value in values.items()]
        path, body = f"{self.secured.anonymous}/_plugins/_security/api/{kind}", json.dumps(steps)
        headers = make_headers(basic_auth=parse_url(self.secured.url).auth) | {
            "content-type": "application/json"
        }
        # Another user of the node may be changing the same list.
        retries = Retry(5, allowed_methods=None, status_forcelist=[409])
        response = request("PATCH", path, body=body, headers=headers, retries=retries, timeout=120)
        assert response.status == 200, response.data


@pytest.fixture(scope="module")
def office(secured_url, tmp_path_factory):
    office = Office(secured := Secured(f"{secured_url}/t{uuid.uuid4().hex[:12]}"))
    name = office.name
    documents = {
        id: {"body": text, "title": "t", "notes": "n", "sparse": "s" * (n > 280), "group": f"g{n % 10}"}
        for n, (id, text) in enumerate(TEXTS.items())
    }
    grants = {user: grant(name, "read", **rules) for user, rules in RULES.items()} | {
        "mirror": grant(name, *least("mirror")[0]),
        "elsewhere": grant("another", "read"),
    }
    users = {user: {"password": PASSWORD, "opendistro_security_roles": [f"{name}-{user}"]} for user in grants}
    with ExitStack() as stack:
        stack.callback(secured.rest.drop, name)
        secured.existing({}, {"properties": MAPPED}, number_of_shards=2)
        secured.rest.load(name, documents)
        office.set_roles(grants)
        stack.callback(office.patch, "roles", "remove", dict.fromkeys(grants))
        office.patch("internalusers", "add", users)
        stack.callback(office.patch, "internalusers", "remove", dict.fromkeys(users))
        options = ["--mirror", name, "--data", tmp_path_factory.mktemp("mirrors")]
        login = {"SPSEARCH_USER": f"{name}-mirror", "SPSEARCH_PASSWORD": PASSWORD}
        office.bridge = stack.enter_context(serve(secured.anonymous, *options, env=login))
        for fields in (["body"], EVERY_FIELD):
            built(office.bridge, name, like(TEXT, fields), **office.caller("all"))
        yield office
        assert PASSWORD not in office.bridge.log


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
        assert reply["hits"]["total"] == {"value": 11, "relation": "gte"}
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
    assert (
        response.json()["hits"]
        == Client(office.secured.anonymous).search(office.name, body, **caller)["hits"]
    )
    assert_best(mirrored(office.bridge, office.name, BODY, **caller), ORACLE.like(texts=[TEXT], k=300))


def test_a_role_that_changes_takes_effect(office):
    caller = office.caller("changing")
    mirrored(office.bridge, office.name, BODY, **caller)
    office.set_roles({"changing": grant(office.name, "read", masked=["body"])})
    eventually(lambda: plan_of(office.bridge.post(office.name, BODY, **caller)) == "builtin", 10)
