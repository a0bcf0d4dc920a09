"""An application that sets versions itself, or writes with if_seq_no."""

import itertools

import pytest

import spsearch
from tests.support.oracle import assert_as_fresh_build, random_texts
from tests.support.proxy import Proxy

TEXTS = random_texts(12)


def write(served, texts, version, kind="external", **more):
    """Return the statuses."""
    action = {"version": version, "version_type": kind, "routing": "r"}
    lines = [[{"index": {"_id": id, **action}}, {"body": text, **more}] for id, text in texts.items()]
    reply = served.rest("POST", f"{served.name}/_bulk?refresh=true", list(itertools.chain(*lines)))
    return {item["index"]["status"] for item in reply["items"]}


def stored(served):
    hits = served.rest("POST", f"{served.name}/_search", {"size": 99, "version": True})["hits"]["hits"]
    return {hit["_id"]: (hit["_version"], hit["_source"]) for hit in hits}


@pytest.mark.parametrize(("kind", "step"), [("external", 1), ("external_gte", 0)])
def test_external_versions_survive_attach_sync_and_detach(served, kind, step):
    served.existing({}, {"dynamic": False}, number_of_shards=2)
    write(served, TEXTS, 5, kind)
    index = spsearch.attach(served.target, "body")
    edited = {id: f"{text} edited" for id, text in TEXTS.items()}
    assert write(served, edited, 5 + step, kind, huge=2**70 + 1) == {200}
    before = stored(served)
    assert index.sync().updated == len(TEXTS)
    assert_as_fresh_build(index, edited)
    assert index.detach() == len(TEXTS)
    assert stored(served) == before
    assert write(served, TEXTS, 5 + 2 * step, kind) == {200}


def test_versions_that_look_like_the_servers_own_are_kept_on_request(default):
    default.existing({})
    write(default, TEXTS, 1)
    spsearch.attach(default.target, "body", keep_versions=True)
    assert write(default, TEXTS, 2) == {200}
    spsearch.open(default.target).sync()
    assert write(default, TEXTS, 3) == {200}


def test_sync_notices_external_versions_that_come_after_attaching(default, caplog):
    default.existing({})
    index = spsearch.attach(default.target, "body")
    write(default, TEXTS, 1_700_000_000, "external_gte")
    index.sync()
    assert "external versions stay" in caplog.text
    assert write(default, TEXTS, 1_700_000_000, "external_gte") == {200}


def test_keeping_versions_overwrites_no_later_write(default):
    default.existing({})
    write(default, TEXTS, 100)
    waiting = {"_mtermvectors": ("d1", 100), "_bulk": ("d2", 101)}

    def write_first(request, forward):
        route = request.path.split("?")[0].split("/")[-1]
        if TEXTS["d2"].encode() in request.body and (due := waiting.pop(route, None)):
            write(default, {due[0]: "w1 rewritten"}, due[1], "external_gte")
        return forward()

    with Proxy(default.url, intercept=write_first) as proxy:
        spsearch.attach(default.through(proxy), "body")
    assert not waiting
    assert_as_fresh_build(spsearch.open(default.target), TEXTS | dict.fromkeys(["d1", "d2"], "w1 rewritten"))
    assert [stored(default)[id][1]["body"] for id in ("d1", "d2")] == ["w1 rewritten"] * 2


def test_what_cannot_be_ruled_out_is_said_before_the_first_change(default, caplog):
    default.existing(TEXTS, {"dynamic": "strict"})
    said = []

    def listen(request, forward):
        if request.method == "PUT":
            said.append(caplog.text)
        return forward()

    with Proxy(default.url, intercept=listen) as proxy:
        planned = spsearch.plan_attach(default.through(proxy), "body")["notices"]
        spsearch.attach(default.through(proxy), "body")
    assert all(words in said[0] for words in ("if_seq_no", "--keep-versions", "spsearch mirror", "_reindex"))
    assert planned == caplog.messages
