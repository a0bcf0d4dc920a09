"""Counts the stored term vectors on the server."""

from collections import Counter
from math import ceil

from spsearch.opensearch.link import WRITE_PATIENCE, Json
from spsearch.opensearch.site import Site
from spsearch.opensearch.sources import painless
from spsearch.opensearch.stored import DIGEST, DIGESTS, HAS_VECTOR, SIZE

# Vector entries in one request: a second or two of work, and tens of megabytes of the server's heap.
SLICE = 2_000_000


def checksum(site: Site) -> tuple[int, int]:
    """Return the number of documents that have a vector, and the sum of their digests."""
    return _sums(_aggregate(site, HAS_VECTOR, {}))


def recount(site: Site) -> tuple[Counter[str], int, int]:
    """Return how many documents have each cell, and the `checksum` of just the documents counted.

    Digests are evenly spread, so their ranges cut the index into slices of equal size.
    """
    entries = _aggregate(site, HAS_VECTOR, {"entries": {"sum": {"field": SIZE}}})["aggregations"]["entries"]
    width = ceil(DIGESTS / max(1, ceil(entries["value"] / SLICE)))
    tally = {
        "map_script": painless("vector", "recount"),
        "combine_script": "return state",
        "reduce_script": "return states",
    }
    cells: Counter[str] = Counter()
    documents = digests = 0
    for low in range(0, DIGESTS, width):
        query = {"range": {DIGEST: {"gte": low, "lt": low + width}}}
        reply = _aggregate(site, query, {"cells": {"scripted_metric": tally}})
        for shard in reply["aggregations"]["cells"]["value"]:
            cells.update(shard or {})
        counted, summed = _sums(reply)
        documents, digests = documents + counted, digests + summed
    return cells, documents, digests


def _aggregate(site: Site, query: Json, aggregations: Json) -> Json:
    aggregations = {**aggregations, "digests": {"sum": {"field": DIGEST}}}
    body = {"size": 0, "track_total_hits": True, "query": query, "aggs": aggregations}
    return site.link.search(site.index, body, {"request_cache": "false"}, patience=WRITE_PATIENCE)


def _sums(reply: Json) -> tuple[int, int]:
    return reply["hits"]["total"]["value"], int(reply["aggregations"]["digests"]["value"])
