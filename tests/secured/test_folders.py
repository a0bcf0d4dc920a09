"""The guide's main job on a secured cluster, and the rules of access for the signals of `learned`."""

import os

import pytest

import spsearch
from spsearch.model.learned import Learned
from tests.bridge.ranking.mirrored.support import assert_best, like, mirrored, plan_of
from tests.bridge.support import Client, ranked, warnings_of
from tests.secured.office import Office
from tests.secured.roles import grant, least
from tests.support.oracle import Oracle
from tests.support.rest import run_cli
from tests.support.tickets import tickets
from tests.support.waiting import eventually

TICKETS = {each.pop("id"): each | {"team": "ab"[n % 3 == 0]} for n, each in enumerate(tickets(20))}
MINE = {id for id, each in TICKETS.items() if each["team"] == "a"}
MAPPED = {
    **{name: {"type": "text"} for name in ("title", "body")},
    **{name: {"type": "keyword"} for name in ("component", "topic", "team", "duplicate_of")},
    "created": {"type": "date"},
    "embedding": {"type": "float"},
}
LEARNED = Learned(
    {"related": 1, "votes": 5, "created distance": -1, "same component": 1},
    title_field="title",
    links_field="duplicate_of",
    vector_field="embedding",
    fields={"created": "date", "component": "category"},
)
# A mask changes only strings, so it leaves an embedding as it is.
BARRED = [("hidden", name) for name in LEARNED.signal_fields]
BARRED += [("masked", name) for name in LEARNED.signal_fields if name != "embedding"]
RULES = {f"{kind}-{name}": {kind: [name]} for kind, name in BARRED} | {
    "team": {"documents": {"term": {"team": "a"}}},
    "masked-topic": {"masked": ["topic"]},
}
BODY = {"query": like({"_id": "2-0"}, min_term_freq=1, min_doc_freq=1)}
assert "2-0" in MINE


@pytest.fixture(scope="module")
def office(secured_url, shards, tmp_path_factory):
    """The index is mirrored and served as the guide says. Its twin, with `-attached`, is attached."""
    with Office(secured_url) as office:
        name, office.folder = office.name, tmp_path_factory.mktemp("guide") / "news.mirror"
        for index in name, f"{name}-attached":
            office.make(index, MAPPED, shards, TICKETS)
        with spsearch.attach(f"{secured_url}/{name}-attached", "body") as attached:
            attached.engine.set_measure("sp", LEARNED)
        companion = grant(f"spsearch.{name}*", *least("query")[0])
        office.add_users(
            {
                user: [grant(f"{name}*", *least("query")[0], **rules), companion]
                for user, rules in RULES.items()
            }
        )
        office.run = lambda *arguments: run_cli(*arguments, env=os.environ | office.mirror_login)
        done = office.run("mirror", f"{office.anonymous}/{name}", office.folder, "--text-field", "body")
        assert done.returncode == 0, done.stderr
        office.bridge = office.serve("--mirror-folder", office.folder)
        eventually(lambda: office.bridge.send("GET", "/_spsearch/ready").status == 200, 120)
        yield office


def test_the_guides_main_job_for_a_caller_with_a_document_rule(office, shards):
    def best(texts):
        """The security plugin adds 1 to every score, for its rule."""
        return [(id, score + 1) for id, score in Oracle(texts).like(["2-0"], k=100, among=MINE | {"new"})]

    caller, texts = office.caller("team"), {id: each["body"] for id, each in TICKETS.items()}
    reply = mirrored(office.bridge, office.name, BODY, **caller)
    assert_best(reply, best(texts))
    assert reply["hits"]["total"] == {"value": len(best(texts)), "relation": "eq"}

    twins = {"new": TICKETS["2-0"], "hidden": TICKETS["2-0"] | {"team": "b"}}
    office.rest.load(office.name, twins)
    wanted = best(texts | dict.fromkeys(twins, texts["2-0"]))

    def first():
        return ranked(mirrored(office.bridge, office.name, BODY, **caller))[0]

    eventually(lambda: first() == ("new", pytest.approx(wanted[0][1], rel=1e-6)))
    assert_best(mirrored(office.bridge, office.name, BODY, **caller), wanted)

    for command in ["compare"] * (shards == 1) + ["learn"]:  # `compare` has no part in access, and is slow.
        done = office.run(command, office.folder, "--links-field", "duplicate_of")
        assert done.returncode == 0, done.stderr
    with spsearch.open(office.folder) as folder:
        learned = folder.like(id="2-0", measure="learned", where={"team": "a"}, k=100)
    eventually(
        lambda: plan_of(office.bridge.post(office.name, BODY, "?ranking=learned", **caller)) == "mirror"
    )
    reply = mirrored(office.bridge, office.name, BODY, "?ranking=learned", **caller)
    assert_best(reply, [(hit.id, hit.score + 1) for hit in learned])


@pytest.mark.parametrize("suffix", ["", "-attached"])
def test_learned_ranks_only_for_a_caller_who_may_read_every_signal(office, suffix):
    name = office.name + suffix
    with spsearch.open(office.folder) as folder:
        folder.engine.set_measure("sp", LEARNED)

    def post(user, measure):
        return office.bridge.post(name, BODY, f"?ranking={measure}", **office.caller(user))

    eventually(lambda: plan_of(post("masked-topic", "learned")) != "builtin", 120)
    response = post("team", "learned")
    assert plan_of(response) != "builtin" and set() < dict(ranked(response.json())).keys() <= MINE | {"new"}
    for kind, field in BARRED:
        user = f"{kind}-{field}"
        response = post(user, "learned")
        assert plan_of(response) == "builtin" and "may not read" in warnings_of(response), user
        assert field not in warnings_of(response)
        direct = Client(office.anonymous).search(name, BODY, **office.caller(user))
        assert ranked(response.json()) == ranked(direct)
        assert plan_of(post(user, "sp")) != "builtin", user
