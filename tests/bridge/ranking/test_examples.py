"""A mirror and an attached index read a clause's examples alike, and as the built-in query does."""

import threading
import uuid
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest

import spsearch
from spsearch.bridge import limits
from spsearch.cluster import termvectors
from spsearch.cluster.connect import connect
from spsearch.cluster.names import Location, describe
from tests.bridge.ranking.mirrored.support import built, catch_up, like, plan_of
from tests.bridge.support import Bridge, Client, error_of, ranked, serve, warnings_of
from tests.mirroring.support import BODY, Site
from tests.support.proxy import Proxy, Reply
from tests.support.waiting import eventually

TEXTS = {"a": "red fox", "b": "red whale", "c": "fox den", "d": "blue sea", "e": "sea whale"}
LOOSE = {"min_term_freq": 1, "min_doc_freq": 1, "minimum_should_match": "1"}
KINDS = ["mirrored", "attached"]
SHAPES = ["routed", "required", "swapped", "wide", "stream", "unsourced"]


@dataclass
class Front:
    bridge: Bridge
    site: Site

    def name(self, suffix):
        return f"{self.site.name}-{suffix}"

    def rank(self, kind, name, index=None):
        """Have the bridge rank a name in one of the two ways."""
        if kind == "attached":
            spsearch.attach(f"{self.site.url}/{index or name}", "body").close()
        body = {"query": like("red")}
        eventually(lambda: plan_of(self.bridge.post(name, body)) != "builtin", 120)

    def found(self, name, example, **more):
        """Return the ids that the bridge ranked."""
        response = self.bridge.post(name, {"query": like(example, **LOOSE, **more)})
        assert plan_of(response) != "builtin", warnings_of(response)
        return "".join(sorted(dict(ranked(response.json()))))

    def built_in(self, name, example):
        reply = Client(self.site.url).search(name, {"query": like(example, **LOOSE)})
        return "".join(sorted(dict(ranked(reply))))


@pytest.fixture(scope="module")
def front(server_url, tmp_path_factory):
    """It mirrors the names that end in `mirrored`."""
    with Proxy(server_url) as proxy:
        site = Site(f"{server_url}/t{uuid.uuid4().hex[:12]}", proxy, tmp_path_factory.mktemp("mirrors"))
        names = [f"{site.name}-{shape}mirrored" for shape in ["", *SHAPES]]
        options = [part for name in names for part in ("--mirror", name)]
        try:
            with serve(proxy.url, *options, "--data", site.folder) as bridge:
                yield Front(bridge, site)
        finally:
            for index in site.rest("GET", f"{site.name}*"):
                site.rest.drop(index)


@pytest.fixture(scope="module", params=KINDS)
def name(front, request):
    name = front.site.make(f"-{request.param}", TEXTS, refresh_interval=-1)
    front.rank(request.param, name)
    return name


def test_an_example_that_cannot_be_read_is_left_out_as_on_the_server(front, name):
    for item, why in [
        ({"_id": "nobody"}, "not indexed"),
        ({"_id": "d", "_index": "no-such-index"}, "index_not_found"),
        ({"_id": "d", "version": 99}, "version_conflict"),
    ]:
        examples = [item, {"_id": "a"}]
        assert front.found(name, examples) == front.built_in(name, examples) == "bc"
        assert why in warnings_of(front.bridge.post(name, {"query": like(examples)}))


def test_an_example_is_read_in_real_time_and_from_any_index(front, name):
    other = front.site.make(f"-other-{name[-8:]}", {"x": "blue den"})
    assert front.found(name, {"_index": other, "_id": "x"}) == "cd"
    front.site.rest("POST", f"{name}/_update/d", {"doc": {"body": "den"}})  # It keeps an attached vector.
    try:
        assert front.found(name, {"_id": "d"}) == front.built_in(name, {"_id": "d"}) == "c"
    finally:
        front.site.rest("POST", f"{name}/_update/d?refresh=true", {"doc": {"body": TEXTS["d"]}})


def test_many_stored_examples_and_a_long_one_of_few_words_are_read_whole(front, name):
    assert front.found(name, [{"_id": "nobody"}] * 40 + [{"_id": "a"}]) == "bc"
    long = "zebra " * 100_000 + "den"
    assert front.found(name, long) == front.found(name, {"doc": {"body": long}}) == "c"


@pytest.fixture(scope="module")
def huge(front):
    """Examples of 9 MB, each with a million distinct words. Unindexed, they take little time to store."""
    texts = {str(n): " ".join(f"{word:x}{n}zz" for word in range(2**20)) for n in range(3)}
    texts["blank"] = " " * (limits.EXAMPLES_MIB * 2**20 + 1)
    index = front.site.make("-huge", texts, {"body": {"type": "text", "index": False}})
    return [{"_index": index, "_id": id} for id in texts], texts["0"]


def test_huge_examples_are_refused_before_the_cluster_has_analysed_them(front, name, huge):
    def megabytes():
        status = Path(f"/proc/{front.bridge.process.pid}/status")
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024 if status.exists() else 0

    (items, text), before = huge, megabytes()
    for examples, unlike, reason in [
        (items[:3], [], "distinct terms"),
        (items[3:], [], f"{limits.EXAMPLES_MIB} MiB"),
        (text, [], "distinct terms"),
        ({"doc": {"body": text, "spsearch": {"size": 1}}}, [], "distinct terms"),
        ("fox", items[:1], "distinct terms"),
        ([text[start : start + 5000] for start in range(0, 9_000_000, 5000)], [], "distinct terms"),
    ]:
        start = len(front.site.proxy.requests)
        response = front.bridge.post(name, {"query": like(examples, unlike=unlike)})
        assert reason in error_of(response, 400)
        analysed = [each.body for each in front.site.proxy.requests[start:] if "_mtermvectors" in each.path]
        assert sum(map(len, analysed)) < 2**20 and not any(b'"_id"' in body for body in analysed)
    assert megabytes() - before < 200


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", ["routed", "required"])
def test_an_alias_with_routing_is_ranked(front, kind, shape):
    site, alias = front.site, front.name(f"{shape}{kind}")
    mappings = {"_routing": {"required": shape == "required"}}
    index = site.make(
        f"-{shape}{kind}-1", None, BODY, mappings, {alias: {"routing": "r"}}, number_of_shards=4
    )
    site.rest.load(alias, {id: {"body": text} for id, text in TEXTS.items()})
    site.rest("PUT", f"{index}/_doc/far?routing=elsewhere&refresh=true", {"body": "blue"})
    front.rank(kind, alias, index)
    for example in {"_id": "a"}, {"_id": "a", "routing": "r"}:
        assert front.found(alias, example) == "bc"
    assert front.found(alias, "den") == front.found(alias, {"doc": {"body": "den"}}) == "c"
    far = {"_id": "far", "routing": "elsewhere"}
    assert front.found(alias, far) == front.built_in(alias, far) == "d"
    if shape == "required":
        body = {"query": like({"_id": "a", "_index": index})}
        ours, theirs = front.bridge.post(alias, body), Client(site.url).post(alias, body)
        assert (ours.status, ours.json()["error"]["type"]) == (400, theirs.json()["error"]["type"])


@pytest.mark.parametrize("kind", KINDS)
def test_one_indexs_ranking_is_never_applied_to_another_behind_the_same_alias(front, kind):
    """The alias moves at the worst moment: after the ranking, and just before the search that uses it."""
    site, alias = front.site, front.name(f"swapped{kind}")
    old = site.make(f"-swapped{kind}-old", TEXTS, aliases={alias: {}})
    new = site.make(f"-swapped{kind}-new", {"a": "sea", "b": "sea", "d": "red", "e": "sea"})
    front.rank(kind, alias, old)

    def point(index):
        actions = [{"remove": {"index": "*", "alias": alias}}, {"add": {"index": index, "alias": alias}}]
        site.rest("POST", "_aliases", {"actions": actions})

    def swap(request, forward):
        if b"the search itself" in request.body and not swapped.is_set():
            swapped.set()
            point(new)
        return forward()

    for more in {}, {"size": 0}:
        body = {"query": like("red", **LOOSE), "stats": ["the search itself"]} | more
        eventually(
            lambda body=body: plan_of(front.bridge.post(alias, body, "?ranking=related")) != "builtin", 120
        )
        swapped, site.proxy.intercept = threading.Event(), swap
        response = front.bridge.post(alias, body, "?ranking=related")
        site.proxy.intercept = None
        assert plan_of(response) == "builtin" and "another index" in warnings_of(response)
        assert response.json()["hits"] == Client(site.url).search(alias, body)["hits"]
        point(old)


def test_a_mirror_of_161_text_fields_is_ranked(front):
    fields = {f"a_text_field_with_a_rather_long_name_{number}": BODY["body"] for number in range(161)}
    documents = {id: dict.fromkeys(list(fields)[n::5], text) for n, (id, text) in enumerate(TEXTS.items())}
    name = front.site.make("-widemirrored", documents, fields)
    query = {"more_like_this": {"like": {"_id": "a"}}}
    built(front.bridge, name, query)
    assert set(dict(ranked(front.bridge.search(name, {"query": query})))) == set("bc")


def test_a_data_stream_is_ranked_before_and_after_its_first_rollover(front):
    site, name = front.site, front.name("streammirrored")
    template = {"mappings": {"properties": BODY}, "settings": {"number_of_replicas": 0}}
    site.rest(
        "PUT", f"_index_template/{name}", {"index_patterns": [name], "data_stream": {}, "template": template}
    )
    try:
        for id, text in TEXTS.items():
            site.rest("PUT", f"{name}/_create/{id}?refresh=true", {"body": text, "@timestamp": "2020-01-01"})
        for _ in range(2):
            built(front.bridge, name, like("den"))
            catch_up([front.bridge], [name])  # A search falls back if the mirror gains an index during it.
            assert front.found(name, {"_id": "a"}) == "bc"
            assert front.found(name, "den") == front.found(name, {"doc": {"body": "den"}}) == "c"
            site.rest("POST", f"{name}/_rollover")
            eventually(lambda: plan_of(front.bridge.post(name, {"query": like("den")})) == "mirror", 120)
    finally:
        site.rest("DELETE", f"_data_stream/{name}", ok=[404])
        site.rest("DELETE", f"_index_template/{name}")


def test_an_index_with_no_source_is_read_by_id_in_real_time(front):
    fields, mappings = {"body": BODY["body"] | {"store": True}}, {"_source": {"enabled": False}}
    name = front.site.make("-unsourcedmirrored", TEXTS, fields, mappings, refresh_interval=-1)
    front.rank("mirrored", name)
    front.site.rest("PUT", f"{name}/_doc/new", {"body": "den"})
    assert (front.found(name, {"_id": "a"}), front.found(name, {"_id": "new"})) == ("bc", "c")


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("null_pointer_exception", "match_only_text field 'body'.*--analyzer"),
        ("security_exception", "may not read"),
    ],
)
def test_an_analysis_that_can_never_work_is_refused_by_name_and_not_retried(front, kind, said):
    """The error is what newer Elasticsearch's source gives for such a field. No local node has that type."""

    def fail(request, forward):
        if "_mtermvectors" not in request.path:
            return Reply(200, {"logs": {"mappings": mappings, "settings": {"index": {}}}})
        error = {"type": "exception", "reason": "failed", "caused_by": {"type": kind, "reason": None}}
        return Reply(200, {"docs": [{"error": error if "null" in kind else error["caused_by"]}]})

    mappings = {"properties": {"body": {"type": "match_only_text"}}}
    with (
        Proxy(front.site.url, intercept=fail) as proxy,
        closing(connect(proxy.url, spsearch.Connection())) as cluster,
    ):
        described = describe(Location(cluster, "logs"))
        with pytest.raises(spsearch.ServerError, match=said):
            list(termvectors.analyze(described, [{"body": "red"}], ["body"]))
        assert len(proxy.requests) == 2
