"""Mirrors are built, follow their indices, outlive a restart and keep to their limits."""

import resource
import threading
from contextlib import contextmanager

from benchmarks.faults import SCARCE, SHORTAGES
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
from tests.mirroring.support import unavailable
from tests.support.oracle import Oracle, random_texts
from tests.support.rest import run_cli
from tests.support.waiting import eventually

ALL = 10_000
BODY = {"query": like(TEXT, min_term_freq=1, min_doc_freq=1)}
# The mirrors' own requests are those with this login, which a server without security ignores.
LOGIN = {"SPSEARCH_USER": "mirror", "SPSEARCH_PASSWORD": "only-reads"}
# The mirror that is built before any search is then the one that these tests search.
BODY_BY_DEFAULT = {"query.default_field": "body"}


def bridge_for(site, *more):
    return serve(site.proxy.url, "--mirror", site.name, "--data", site.folder, *more, env=LOGIN)


@contextmanager
def held(site, which=lambda request: True):
    """Keep the mirrors' own requests waiting."""
    released, usual = threading.Event(), site.proxy.intercept

    def hold(request, forward):
        if request.headers["authorization"] and which(request):
            released.wait(60)
        return usual(request, forward)

    site.proxy.intercept = hold
    try:
        yield
    finally:
        site.proxy.intercept = usual
        released.set()


def states(bridge):
    return [each["state"] for each in mirrors(bridge)]


def answers(bridge, name, texts):
    response = bridge.post(name, BODY)
    assert response.status == 200, response.data
    found = [round(score, 5) for _, score in ranked(response.json())]
    return found == [round(score, 5) for _, score in Oracle(texts).like(texts=[TEXT])]


def test_from_the_first_request_to_a_restart(site):
    texts = random_texts(200)
    with bridge_for(site) as bridge:
        with held(site, lambda request: "_mtermvectors" in request.path):
            site.make("", texts, FIELDS, **BODY_BY_DEFAULT)
            eventually(lambda: states(bridge) == ["building"])
            assert bridge.post(site.name, {"query": like(TEXT, ["title"]), "sort": "unmapped"}).status == 400
            response = bridge.post(site.name, BODY)
            assert plan_of(response) == "builtin" and "being built" in warnings_of(response)
            assert ranked(response.json()) == ranked(Client(site.url).search(site.name, BODY))
        eventually(lambda: states(bridge) == ["ready"], 120)
        [health] = mirrors(bridge)
        assert health["fields"] == ["body"] and 0 <= health["lag"] < 30
        assert_best(mirrored(bridge, site.name, BODY), Oracle(texts).like(texts=[TEXT], k=ALL))
        assert "only-reads" not in bridge.log
    [folder] = site.folder.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700

    site.write(change := {"new": TEXT})
    site.proxy.requests.clear()
    with bridge_for(site) as bridge:
        assert_best(mirrored(bridge, site.name, BODY), Oracle(texts | change).like(texts=[TEXT], k=ALL))
    own = [each for each in site.proxy.requests if each.headers["authorization"]]
    assert sum(len(each.json()["docs"]) for each in own if "_mtermvectors" in each.path) == 1
    assert not any(b"function_score" in each.body for each in own)

    for file in folder.rglob("*.sqlite*"):
        file.write_bytes(b"damaged" * 1000)
    with bridge_for(site) as bridge:
        eventually(lambda: answers(bridge, site.name, texts | change), 60)


def test_it_follows_writes_and_never_returns_what_was_deleted(site):
    texts = random_texts(200)
    site.make(
        "1",
        {id: {"body": text, "rank": int(id[1:])} for id, text in texts.items()},
        FIELDS,
        **BODY_BY_DEFAULT,
    )
    site.point("1")
    best = Oracle(texts).like(texts=[TEXT], k=ALL)
    narrow = {"query": filtered(like(TEXT), {"range": {"rank": {"lt": 0}}})}
    with bridge_for(site) as bridge:
        built(bridge, site.name, like(TEXT))
        with held(site):
            site.delete([id for id, _ in best[:40]], "1")
            assert_best(mirrored(bridge, site.name, BODY), best, start=40)
            # The filter's documents change, but not their number, and the mirror knows nothing of it.
            for (id, _), (former, _) in (best[50:52], best[51:49:-1]):
                site.write({id: {"body": texts[id], "rank": -1}, former: {"body": texts[former]}}, "1")
                assert list(dict(ranked(mirrored(bridge, site.name, narrow)))) == [id]
            site.write(change := {"new": TEXT}, "1")
            assert ranked(mirrored(bridge, site.name, {"query": like({"_id": "new"})}))[0][0] == best[40][0]
        texts = {id: text for id, text in texts.items() if id not in dict(best[:40])} | change
        eventually(lambda: answers(bridge, site.name, texts))

        pit = site.rest("POST", f"{site.name}/_search/point_in_time?keep_alive=1m", ok=(400, 405))
        if "pit_id" in pit:  # Elasticsearch 7.10 has none.
            body = BODY | {"pit": {"id": pit["pit_id"]}, "sort": ["_score", "rank"], "track_scores": True}
            before = bridge.send("POST", "/_search", body | {"size": 20}).json()["hits"]["hits"]
            site.write(change := random_texts(50, seed=9, prefix="n"), "1")
            eventually(lambda: answers(bridge, site.name, texts | change))
            response = bridge.send("POST", "/_search", body | {"search_after": before[9]["sort"]})
            assert plan_of(response) == "mirror" and response.json()["hits"]["hits"] == before[10:]
            site.rest("DELETE", "_search/point_in_time", {"pit_id": [pit["pit_id"]]})

        site.make("2", others := random_texts(100, seed=3), FIELDS)
        with held(site, lambda request: "_mtermvectors" in request.path):
            site.point("2")
            eventually(lambda: "built again" in warnings_of(bridge.post(site.name, BODY)))
            assert states(bridge) == ["rebuilding"]
        eventually(lambda: answers(bridge, site.name, others))

        site.rest.drop(site.name + "2")
        assert bridge.post(site.name, BODY).status == 404
        site.make("", texts, FIELDS)
        eventually(lambda: answers(bridge, site.name, texts))


def test_limits(site):
    site.make("", {id: {"body": text, "title": text} for id, text in random_texts(200).items()}, FIELDS)
    with bridge_for(site, "--max-mirrors", 1, "--max-disk", 1e-5) as bridge:
        eventually(lambda: "--max-disk" in warnings_of(bridge.post(site.name, BODY)))
        eventually(lambda: not list(site.folder.iterdir()))
        assert states(bridge) == ["too_large"]
        response = bridge.post(site.name, {"query": like(TEXT, ["title"])})
        assert plan_of(response) == "builtin" and "--max-mirrors" in warnings_of(response)


def test_an_index_that_the_mirrors_cannot_read_yet(site):
    site.make("", texts := random_texts(50), FIELDS, **BODY_BY_DEFAULT)
    usual = site.proxy.intercept
    site.proxy.intercept = lambda r, forward: (unavailable if r.headers["authorization"] else usual)(
        r, forward
    )
    with bridge_for(site) as bridge:
        response = bridge.post(site.name, BODY)
        assert plan_of(response) == "builtin" and "cannot be read" in warnings_of(response)
        assert states(bridge) == ["failed"] and bridge.log.count("cannot be read for a mirror. http") == 1
        site.proxy.intercept = usual
        eventually(lambda: states(bridge) == ["ready"], 120)
        assert answers(bridge, site.name, texts)


def test_bad_options_say_what_to_do(site, tmp_path):
    (tmp_path / "file").touch()
    for options, remedy in [
        (["--mirror", "a/b"], "Give an index"),
        (["--mirror", "a", "--data", tmp_path / "file"], "--data"),
    ]:
        done = run_cli("serve", site.url, "--port", 0, *options)
        assert done.returncode and remedy in done.stderr and "Traceback" not in done.stderr


def test_two_bridges_share_a_mirror_through_shortages_and_the_followers_death(site):
    site.make("", texts := random_texts(100), FIELDS, **BODY_BY_DEFAULT)

    def write(id):
        texts[id] = f"{TEXT} {id}"
        site.write({id: texts[id]})

    with bridge_for(site) as first:
        built(first, site.name, like(TEXT))
        for shortage in SHORTAGES.values():
            before, usual = dict(texts), resource.prlimit(first.process.pid, shortage)
            resource.prlimit(first.process.pid, shortage, (SCARCE, usual[1]))
            write(f"new{shortage}")
            eventually(lambda: states(first) == ["behind"])
            assert answers(first, site.name, before) and "behind" in warnings_of(first.post(site.name, BODY))
            resource.prlimit(first.process.pid, shortage, usual)
            eventually(lambda: answers(first, site.name, texts) and states(first) == ["ready"])

        with bridge_for(site) as second:
            built(second, site.name, like(TEXT))
            write("shared")
            eventually(lambda: answers(first, site.name, texts) and answers(second, site.name, texts))
            first.process.kill()
            write("last")
            eventually(lambda: answers(second, site.name, texts))
    assert [each.name for each in site.folder.glob("*/copy-*")] == ["copy-1"]
