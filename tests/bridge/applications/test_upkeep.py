"""When an index that was ranked no longer is, the caller, the log and the health route all say so."""

import time

import pytest

import spsearch
from spsearch.opensearch import FRESHNESS
from tests.bridge.applications.site import FIELDS, like, make, posts
from tests.bridge.support import ranked, scored, warnings_of
from tests.support.rest import Rest


def lapses(bridge):
    return bridge.send("GET", "/_spsearch/health").json().get("no_longer_ranked", {}).get("indices", {})


@pytest.mark.parametrize("upkeep", ["alias swap", "made again", "detach"])
def test_nothing_turns_off_silently(attached, new_name, upkeep):
    bridge, url, body = attached.bridge, attached.direct.url, {"query": like(min_doc_freq=1)}
    rest, first, second, alias = Rest(url), new_name(), new_name(), new_name()
    make(rest, first, posts(30))
    rest("PUT", f"{first}/_alias/{alias}")
    name = alias if upkeep == "alias swap" else first
    with spsearch.attach(f"{url}/{name}", FIELDS) as index:
        assert ranked(bridge.search(name, body)) == scored(index.like(id="7"))
        assert name not in lapses(bridge)
        if upkeep == "alias swap":
            make(rest, second, posts(30))
            moves = [{"remove": {"index": first, "alias": alias}}, {"add": {"index": second, "alias": alias}}]
            rest("POST", "_aliases", {"actions": moves})
        elif upkeep == "made again":
            rest("DELETE", first)
            make(rest, first, posts(30))
        else:
            index.detach()

    # The first shape is answered by the script on every match.
    for search in ({"query": {"dis_max": {"queries": [body["query"]]}}}, body):
        response = bridge.post(name, search)
        assert ranked(response.json()) == ranked(attached.direct.search(name, search)) != []
        assert response.headers["spsearch-plan"] == "builtin" and "built-in" in warnings_of(response)
    time.sleep(FRESHNESS)
    assert "attach" in lapses(bridge)[name]
    assert bridge.log.count(f"'{name}' is no longer ranked") == 1

    with spsearch.attach(f"{url}/{name}", FIELDS) as index:
        time.sleep(FRESHNESS)
        assert name not in lapses(bridge)
        assert ranked(bridge.search(name, body)) == scored(index.like(id="7"))
