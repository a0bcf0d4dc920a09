from collections import defaultdict
from types import SimpleNamespace

import pytest

from spsearch.bridge.caller import CALLER
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.mirrored import cluster_filter
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilter
from spsearch.bridge.ranking.mirrored.filtering import FilterCache


def filter_of(served, conditions, query=""):
    def ask(body):
        return served.rest("POST", f"{served.name}/_search{query}", body)

    return ClusterFilter(SearchRequest(served.name, {}, {}, [], ask, ask, None, 200), conditions)


def test_more_documents_than_a_page_holds_are_all_found(served, monkeypatch):
    monkeypatch.setattr(cluster_filter, "MAX_RESULTS", 8)
    served.existing({f"d{n}": "odd" if n % 2 else "even" for n in range(120)}, number_of_shards=3)
    odd, wanted = [{"term": {"body": "odd"}}], {(served.name, f"d{n}") for n in range(1, 120, 2)}
    assert set(filter_of(served, odd).listing()) == wanted
    assert filter_of(served, odd).passing([(served.name, f"d{n}") for n in range(130)]) == wanted


def one_document_in_each_shard(served):
    """Return their ids, which are also their routings. Both have the sequence number 0."""
    served.existing({}, number_of_shards=2)
    shards = {
        served.rest("GET", f"{served.name}/_search_shards?routing={key}")["shards"][0][0]["shard"]: key
        for key in "abcdefgh"
    }
    for key in shards.values():
        served.rest("PUT", f"{served.name}/_doc/{key}?routing={key}&refresh=true", {"body": "x"})
    return list(shards.values())


def test_a_fingerprint_tells_shards_apart_that_number_their_documents_alike(served):
    keys = one_document_in_each_shard(served)
    one, other = (filter_of(served, [], f"?routing={key}").count for key in keys)
    assert one.documents == other.documents == 1 and one.fingerprint != other.fingerprint


@pytest.mark.parametrize(
    "differs", ["caller", "alias", "routing", "header line", "runtime field", "point in time", "shards"]
)
def test_two_who_see_other_documents_with_one_fingerprint_share_no_list(default, differs):
    keys, cache, counts = one_document_in_each_shard(default), FilterCache(), set()
    default.rest("PUT", f"{default.name}/_doc/shared?refresh=true", {"body": "x"})
    view = SimpleNamespace(uuids={}, documents=3, version=1, engine=SimpleNamespace(target="folder"))
    ids = SimpleNamespace(view=view, ids=lambda keys: [id for _, id in keys])
    for key in keys:

        def ask(body, shown=(key, "shared")):
            query = {"bool": {"filter": [body["query"], {"ids": {"values": shown}}]}}
            plain = {name: value for name, value in body.items() if name not in ("pit", "runtime_mappings")}
            return default.rest("POST", f"{default.name}/_search", plain | {"query": query})

        own = defaultdict(str, {differs: key})
        token = CALLER.set([("authorization", own["caller"])])
        sent = {"runtime_mappings": {"tenant": own["runtime field"]}, "pit": {"id": own["point in time"]}}
        params = {"routing": own["routing"], "preference": f"_shards:{own['shards']}"}
        request = SearchRequest(own["alias"], sent, params, [], ask, ask, None, 200, own["header line"])
        filter = ClusterFilter(request, [])
        listed = cache.listed_ids(ids, filter, depth=10)
        CALLER.reset(token)
        assert listed == {key, "shared"}
        counts.add(filter.count)
    assert len(counts) == 1, "or the fingerprints would have told them apart"
