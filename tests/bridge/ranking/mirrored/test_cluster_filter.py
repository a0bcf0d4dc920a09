from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.mirrored import cluster_filter
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilter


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


def test_a_fingerprint_tells_shards_apart_that_number_their_documents_alike(served):
    served.existing({}, number_of_shards=2)
    shards = {
        served.rest("GET", f"{served.name}/_search_shards?routing={key}")["shards"][0][0]["shard"]: key
        for key in "abcdefgh"
    }
    for key in shards.values():
        served.rest("PUT", f"{served.name}/_doc/{key}?routing={key}&refresh=true", {"body": "x"})
    one, other = (filter_of(served, [], f"?routing={key}").count for key in shards.values())
    assert one.documents == other.documents == 1 and one.fingerprint != other.fingerprint
