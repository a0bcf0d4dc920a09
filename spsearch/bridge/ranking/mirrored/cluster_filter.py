"""Asks the cluster, as the caller, which documents pass some conditions. A hidden document never passes."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from spsearch.bridge.caller import identity
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.id_queries import MAX_RESULTS, Key, ids_query
from spsearch.cluster.wire import Json, dumps
from spsearch.model.batches import batched


class FilterCount(NamedTuple):
    documents: int
    fingerprint: bytes
    """It changes when one of the documents does, since every write takes a new sequence number."""


class ClusterFilter:
    """It lasts for one request, and asks about each document only once."""

    def __init__(self, request: SearchRequest, conditions: Sequence[Json]) -> None:
        self.conditions, self._request = list(conditions), request
        self._verdicts: dict[Key, bool] = {}
        self._count: FilterCount | None = None

    @property
    def scope(self) -> Hashable:
        """A cache key for the caller, the conditions and all else that decides which documents pass.

        The fingerprint is not enough. Each shard has its own sequence numbers, so two tenants' may be equal.
        """
        return identity(), hash(dumps([self._request.scope, self.conditions]))

    def passing(self, keys: Sequence[Key], expect_all: bool = False) -> set[Key]:
        """Return those of the keys that pass. The keys all have an index, or else none has."""
        unknown = [key for key in dict.fromkeys(keys) if key not in self._verdicts]
        # A batch leaves room in the reply for an id that two routings have put into one index twice.
        for batch in batched(unknown, MAX_RESULTS // 2):
            conditions = [*self.conditions, ids_query(batch)]
            if expect_all and self._request.count(conditions) == len(batch):  # Cheaper than fetching ids.
                found = set(batch)
            else:
                hits = self._hits(conditions, 2 * len(batch))
                has_index = bool(batch[0][0])
                found = {(hit["_index"] if has_index else "", hit["_id"]) for hit in hits}
            self._verdicts.update((key, key in found) for key in batch)
        return {key for key in keys if self._verdicts[key]}

    def listing(self) -> Iterator[Key]:
        """Yield all the documents that pass, with their indices. Some may come twice."""
        size, first = min(2 * self.count.documents + 100, MAX_RESULTS), 0
        while True:
            # Shards share sequence numbers, so a page starts at the last one's number and not after it.
            rest = [{"range": {"_seq_no": {"gte": first}}}] if first else []
            hits = self._hits(self.conditions + rest, size, sort=["_seq_no"])
            yield from ((hit["_index"], hit["_id"]) for hit in hits)
            if len(hits) < size:
                return
            at_least = first + 1 if size == MAX_RESULTS else first  # A full page must make progress.
            size, first = MAX_RESULTS, max(hits[-1]["sort"][0], at_least)

    @property
    def count(self) -> FilterCount:
        # Python 3.11's `cached_property` has one lock for all instances, so every caller would wait for this.
        self._count = self._count or self.count_again()
        return self._count

    def count_again(self) -> FilterCount:
        """The server's request cache answers this for as long as the index stays the same."""
        aggs = {
            "numbers": {"extended_stats": {"field": "_seq_no"}},
            # Two shards can have the same sequence numbers, so one id is added to tell them apart.
            "last": {"top_hits": {"size": 1, "sort": {"_seq_no": "desc"}, "_source": False}},
        }
        reply = self._search(self.conditions, size=0, aggs=aggs, track_total_hits=True)
        if not (documents := reply["hits"]["total"]["value"]):
            return FilterCount(0, b"")
        found = reply["aggregations"]
        numbers = [found["numbers"][key] for key in ("count", "min", "sum", "sum_of_squares")]
        if numbers[0] != documents:
            raise Fallback("The cluster does not show the sequence numbers of its documents.", Reason.CLUSTER)
        last = [(hit["_index"], hit["_id"]) for hit in found["last"]["hits"]["hits"]]
        return FilterCount(documents, dumps([numbers, last]))

    def _hits(self, conditions: list[Json], size: int, **more: object) -> list[Json]:
        hits = self._search(conditions, size=size, _source=False, track_total_hits=size, **more)["hits"]
        if len(hits["hits"]) < min(hits["total"]["value"], size):
            raise Fallback("A search pipeline drops hits, so the bridge cannot tell which documents pass.")
        return list(hits["hits"])

    def _search(self, conditions: list[Json], **more: object) -> Json:
        return self._request.probe({"query": {"bool": {"filter": conditions}}, **more})
