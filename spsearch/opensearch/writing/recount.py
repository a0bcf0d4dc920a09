"""Counts the stored term vectors on the server."""

from collections import Counter
from math import ceil

from spsearch.cluster.wire import Json
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import DIGEST, DIGESTS, HAS_VECTOR, SIZE
from spsearch.opensearch.storage.resources import painless

# Vector entries in one request: a second or two of work, and tens of megabytes of the server's heap.
SLICE = 2_000_000


def checksum(index: ServerIndex) -> tuple[int, int]:
    """Return the number of documents that have a vector, and the sum of their digests."""
    return _sums(_aggregate(index, HAS_VECTOR, {}))


def recount(index: ServerIndex) -> tuple[Counter[str], int, int]:
    """Return how many documents have each cell, and the `checksum` of just the documents counted.

    Digests are evenly spread, so their ranges cut the index into slices of equal size.
    """
    entries = _aggregate(index, HAS_VECTOR, {"entries": {"sum": {"field": SIZE}}})["aggregations"]["entries"]
    width = ceil(DIGESTS / max(1, ceil(entries["value"] / SLICE)))
    metric = {
        "map_script": painless("vector", "recount"),
        "combine_script": "return state",
        "reduce_script": "return states",
    }
    cells: Counter[str] = Counter()
    documents = digests = 0
    for low in range(0, DIGESTS, width):
        query = {"range": {DIGEST: {"gte": low, "lt": low + width}}}
        reply = _aggregate(index, query, {"cells": {"scripted_metric": metric}})
        for shard in reply["aggregations"]["cells"]["value"]:
            cells.update(shard or {})
        counted, summed = _sums(reply)
        documents, digests = documents + counted, digests + summed
    return cells, documents, digests


def _aggregate(index: ServerIndex, query: Json, aggregations: Json) -> Json:
    aggregations = {**aggregations, "digests": {"sum": {"field": DIGEST}}}
    return index.search_primaries({"size": 0, "track_total_hits": True, "query": query, "aggs": aggregations})


def _sums(reply: Json) -> tuple[int, int]:
    return reply["hits"]["total"]["value"], int(reply["aggregations"]["digests"]["value"])
