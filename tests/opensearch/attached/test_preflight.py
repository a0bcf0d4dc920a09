"""A dry run fails whenever the real run would, and then neither has changed anything."""

import pytest

import spsearch
from spsearch.cluster.connect import connect
from spsearch.node import Node
from tests.support.oracle import assert_as_fresh_build, random_texts
from tests.support.proxy import Proxy, Reply
from tests.support.served import Served, assert_refused_unchanged
from tests.support.servers import require_tools

TEXTS = random_texts(10)


def showing(change):
    """An intercept that makes the index look like one of a server that cannot run here."""

    def intercept(request, forward):
        if request.method == "GET" and request.path.count("/") == 1:
            reply = forward().json()
            change(*reply.values())
            return Reply(200, reply)
        if "_bulk" in request.path and b'"script"' in request.body:
            return Reply(
                400, {"error": "Cannot apply update with a script on indices that contain semantic_text"}
            )
        return forward()

    return intercept


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"blocks.write": True}, "write block.*mirror"),
        ({"blocks.read_only_allow_delete": True}, "read-only.*mirror"),
        ({"mapping.total_fields.limit": 7}, "1 of the 7 fields.*mirror"),
    ],
)
def test_an_index_that_cannot_take_our_field(served, setting, message):
    served.existing(TEXTS)
    served.rest("PUT", f"{served.name}/_settings", setting)
    assert_refused_unchanged(served, served.target, message)


def test_the_field_limit_may_be_reached(served):
    served.existing(TEXTS, **{"mapping.total_fields.limit": 8})
    assert len(spsearch.attach(served.target, "body")) == len(TEXTS)


def test_a_closed_index_an_unindexed_field_and_a_long_name(default, new_target):
    default.existing(TEXTS)
    default.rest("POST", f"{default.name}/_close")
    assert_refused_unchanged(default, default.target, "closed")
    unindexed = Served(new_target(default.url))
    unindexed.existing(TEXTS, {"properties": {"body": {"type": "text", "index": False}}})
    assert_refused_unchanged(unindexed, unindexed.target, "not indexed")
    long = Served(default.target + "x" * 240)
    long.existing(TEXTS)
    try:
        assert_refused_unchanged(long, long.target, "no room for its companion")
    finally:
        long.rest("DELETE", long.name)


@pytest.mark.parametrize(
    ("document", "message"),
    [({"page": [{"old": 1}]}, "'page.old', which its mapping"), ({"spsearch": "theirs"}, "would overwrite")],
)
def test_documents_that_an_update_would_fail_or_harm(default, document, message):
    page = {"properties": {"body": {"type": "text"}, "page": {"properties": {"n": {"type": "long"}}}}}
    default.existing(TEXTS, {"dynamic": False, **page})
    default.rest.load(default.name, {"odd": document})
    default.rest("PUT", f"{default.name}/_mapping", {"dynamic": "strict"})
    assert_refused_unchanged(default, default.target, message)


def test_a_refused_mapping_takes_the_companion_back(default):
    default.existing(TEXTS)

    def refuse(request, forward):
        refused = request.method == "PUT" and request.path.endswith("/_mapping")
        return Reply(400, {"error": "unforeseen"}) if refused else forward()

    with (
        Proxy(default.url, intercept=refuse) as proxy,
        pytest.raises(spsearch.ServerError, match="unforeseen"),
    ):
        spsearch.attach(default.through(proxy), "body")
    assert default.rest("GET", f"spsearch.{default.name}", ok=[404])["status"] == 404


def test_three_balanced_zones_and_the_clusters_own_limits():
    require_tools()
    awareness = "cluster.routing.allocation.awareness"
    zones = {f"{awareness}.attributes": "zone", f"{awareness}.force.zone.values": "a,b,c"}
    with Node(heap="256m", settings={**zones, f"{awareness}.balance": True, "node.attr.zone": "a"}) as node:
        served = Served(f"{node.url}/articles")
        served.existing(TEXTS, number_of_replicas=2)
        for name, value, message in [
            ("max_shards_per_node", 3, "no room"),
            ("blocks.create_index", True, "create_index"),
        ]:
            served.rest("PUT", "_cluster/settings", {"persistent": {f"cluster.{name}": value}})
            assert_refused_unchanged(served, served.target, message)
            served.rest("PUT", "_cluster/settings", {"persistent": {f"cluster.{name}": None}})
        assert_as_fresh_build(spsearch.attach(served.target, "body"), TEXTS)
        assert_as_fresh_build(Served(f"{node.url}/created").create(TEXTS), TEXTS)


def test_match_only_text_is_counted_like_text(default):
    if default.rest("GET", "")["version"]["number"].startswith("7."):
        pytest.skip("Elasticsearch 7.10 has no match_only_text")
    default.existing(TEXTS, {"properties": {"body": {"type": "match_only_text"}}})
    assert_as_fresh_build(spsearch.attach(default.target, "body"), TEXTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry: entry["settings"]["index"].update(mode="logsdb"), "synthetic, as in logsdb.*mirror"),
        (lambda entry: entry["settings"]["index"].update(mode="time_series"), "time_series.*mirror"),
        (lambda entry: entry["mappings"].update(_source={"mode": "synthetic"}), "synthetic.*mirror"),
        (lambda entry: entry["settings"].update(index={}), "Elastic Cloud Serverless"),
    ],
    ids=["logsdb", "time series", "synthetic", "serverless"],
)
def test_what_elasticsearch_8_cannot_do_is_refused_by_name(default, change, message):
    default.existing(TEXTS)
    with Proxy(default.url, intercept=showing(change)) as proxy:
        assert_refused_unchanged(default, default.through(proxy), message)


def test_an_index_with_semantic_text_is_detached_without_a_script(default):
    default.existing(TEXTS)
    semantic = showing(
        lambda entry: entry["mappings"]["properties"].update(meaning={"type": "semantic_text"})
    )
    with Proxy(default.url, intercept=semantic) as proxy:
        assert spsearch.attach(default.through(proxy), "body").detach() == len(TEXTS)
    assert default.source("d1") == {"body": TEXTS["d1"], "spsearch": None}
    assert_as_fresh_build(spsearch.attach(default.target, "body"), TEXTS)


def test_a_serverless_collection_is_refused_by_its_name():
    with pytest.raises(spsearch.UsageError, match="serverless collection"):
        connect("https://example.eu-west-1.aoss.amazonaws.com")  # Connecting sends nothing.
