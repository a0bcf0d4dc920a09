from types import SimpleNamespace

from spsearch.bridge.ranking.by_ids import probes
from spsearch.bridge.ranking.by_ids.probes import Probes


def probes_of(served, query=""):
    def ask(body):
        return served.rest("POST", f"{served.name}/_search{query}", body)

    return Probes(SimpleNamespace(ask=ask, body={}))


def test_more_documents_than_a_page_holds_are_all_found(served, monkeypatch):
    monkeypatch.setattr(probes, "PAGE", 8)
    served.existing({f"d{n}": "odd" if n % 2 else "even" for n in range(120)}, number_of_shards=3)
    odd, wanted = [{"term": {"body": "odd"}}], {(served.name, f"d{n}") for n in range(1, 120, 2)}
    assert set(probes_of(served).listing(odd, 60)) == wanted
    assert probes_of(served).passing([(served.name, f"d{n}") for n in range(130)], odd) == wanted


def test_a_stamp_tells_shards_apart_that_number_their_documents_alike(served):
    served.existing({}, number_of_shards=2)
    shards = {
        served.rest("GET", f"{served.name}/_search_shards?routing={key}")["shards"][0][0]["shard"]: key
        for key in "abcdefgh"
    }
    for key in shards.values():
        served.rest("PUT", f"{served.name}/_doc/{key}?routing={key}&refresh=true", {"body": "x"})
    one, other = (probes_of(served, f"?routing={key}").census([]) for key in shards.values())
    assert one.documents == other.documents == 1 and one.stamp != other.stamp
