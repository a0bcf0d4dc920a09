"""Counts the stored term vectors on the server."""

from collections import Counter
from math import ceil

from spsearch.cluster.wire import Json
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import DIGEST, DIGEST_RANGE, HAS_VECTOR, SIZE
from spsearch.opensearch.storage.resources import painless
from spsearch.opensearch.storage.state import Totals

# Vector entries in one request: a second or two of work, and tens of megabytes of the server's heap.
SLICE = 2_000_000


def has_drifted(index: ServerIndex, totals: Totals) -> bool:
    """Whether the stored vectors differ from those that were counted, in number or in their digests' sum."""
    return _sums(_aggregate(index, HAS_VECTOR, {})) != (totals.documents, totals.checksum)


def recount(index: ServerIndex) -> tuple[dict[str, histograms.Bins], Totals]:
    """Return every token's histogram, and the totals of just the documents counted.

    Digests are evenly spread, so their ranges cut the index into slices of equal size.
    """
    entries = _aggregate(index, HAS_VECTOR, {"entries": {"sum": {"field": SIZE}}})["aggregations"]["entries"]
    width = ceil(DIGEST_RANGE / max(1, ceil(entries["value"] / SLICE)))
    metric = {
        "map_script": painless("vector", "recount"),
        "combine_script": "return state",
        "reduce_script": "return states",
    }
    cells: Counter[str] = Counter()
    documents = digests = 0
    for low in range(0, DIGEST_RANGE, width):
        query = {"range": {DIGEST: {"gte": low, "lt": low + width}}}
        reply = _aggregate(index, query, {"cells": {"scripted_metric": metric}})
        for shard in reply["aggregations"]["cells"]["value"]:
            cells.update(shard or {})
        counted, summed = _sums(reply)
        documents, digests = documents + counted, digests + summed
    grouped = histograms.by_token(cells)
    return grouped, Totals(documents, histograms.occurrences(grouped), digests)


def _aggregate(index: ServerIndex, query: Json, aggregations: Json) -> Json:
    aggregations = {**aggregations, "digests": {"sum": {"field": DIGEST}}}
    return index.search_primaries({"size": 0, "track_total_hits": True, "query": query, "aggs": aggregations})


def _sums(reply: Json) -> tuple[int, int]:
    return reply["hits"]["total"]["value"], int(reply["aggregations"]["digests"]["value"])
