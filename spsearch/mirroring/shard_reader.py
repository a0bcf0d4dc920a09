"""The searches by which a mirror is copied. Each reads one shard's primary, as the mirrored name shows it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from spsearch.cluster import changes
from spsearch.cluster.changes import Primary
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring.ledger import Digest
from spsearch.model.batches import batched

# Seconds for which a failing request is tried again. A long copy should outlast a hiccup, and a watcher
# soon polls again anyway.
PATIENCE = 10.0

_FIRST_PAGE = 50  # Hits, until their size is known.
_SEARCHES = 100  # In one _msearch, well within the 1,000 that a node's queue holds.
_SEQ_NO = {"field": "_seq_no"}


@dataclass(frozen=True, slots=True)
class ShardReader:
    described: Description
    primary: Primary
    limit: int
    """The last sequence number that is safe from a rollback."""

    def pages(self, source: object, after: int = -1, among: Sequence[int] = ()) -> Iterator[list[Json]]:
        """Yield the documents past a sequence number, or just those `among` some, in their order."""
        query = self._query({"terms": {"_seq_no": list(among)}} if among else {"match_all": {}})
        body, span = {"query": query, "_source": source, "version": True}, range(after + 1, self.limit + 1)
        return changes.pages(self.described, self.primary, span, body, PATIENCE, self._choice(), _FIRST_PAGE)

    def digests(self, spans: Sequence[range], width: int) -> dict[int, Digest]:
        """Return a digest for each `width` of sequence numbers that has any, by the first of them."""
        histogram: Json = {"histogram": {**_SEQ_NO, "interval": width, "min_doc_count": 1}}
        if width > 1:
            histogram["aggs"] = {"total": {"sum": _SEQ_NO}}
        query = self._query({"bool": {"should": [self._span(span) for span in spans]}})
        reply = self._search({"query": query, "size": 0, "aggs": {"spans": histogram}})
        found = {}
        for each in reply.get("aggregations", {}).get("spans", {}).get("buckets", ()):
            first, count = int(each["key"]), each["doc_count"]
            found[first] = count, int(each["total"]["value"]) if width > 1 else first * count
        return found

    def existing(self, ids: Collection[str]) -> set[str]:
        """Return those that are there in any version, even one past the limit."""
        body = {"query": self._query({"ids": {"values": list(ids)}}), "size": len(ids), "_source": False}
        return {hit["_id"] for hit in self._search(body)["hits"]["hits"]}

    def finds(self, clause: Json) -> bool:
        body = {"query": self._query(clause), "size": 1, "_source": False, "terminate_after": 1}
        return bool(self._search(body)["hits"]["hits"])

    def _summary(self) -> Json:
        query = self._query(self._span(range(self.limit + 1)))
        return {"query": query, "size": 0, "track_total_hits": False, "aggs": {"all": {"stats": _SEQ_NO}}}

    def _span(self, span: range) -> Json:
        return {"range": {"_seq_no": {"gte": span.start, "lte": min(span.stop - 1, self.limit)}}}

    def _query(self, clause: Json) -> Json:
        return {"bool": {"filter": [clause, *filter(None, [self.described.alias_filter])]}}

    def _choice(self) -> Json:
        routing = self.described.alias_routing
        return {"preference": self.primary.preference} | ({"routing": routing} if routing else {})

    def _search(self, body: Json) -> Json:
        # None of these searches is sent twice, so the server need not cache them.
        params = self._choice() | self.described.no_pipeline | {"request_cache": "false"}
        return self.described.cluster.search(
            self.described.index, {"track_total_hits": False, **body}, params, patience=PATIENCE
        )


def summaries(readers: Sequence[ShardReader]) -> Iterator[Digest]:
    """Yield each shard's digest. A server keeps these answers until the shard changes."""
    for batch in batched(readers, _SEARCHES):
        searches = [({"index": r.described.index, **r._choice()}, r._summary()) for r in batch]
        # Each shard is asked alone where a pipeline must be turned off, which _msearch cannot do on every
        # version, and where the cluster forbids an index's name in a body.
        found: Json = {}
        if not any(each.described.has_search_pipeline for each in batch):
            body = b"".join(dumps(line) + b"\n" for search in searches for line in search)
            found = batch[0].described.cluster.request("POST", "/_msearch", body, allow=[400])
        replies = found.get("responses") or [{}] * len(batch)
        for reader, (_, summary), reply in zip(batch, searches, replies, strict=True):
            shards = reply.get("_shards")
            if not shards or reply["timed_out"] or shards["successful"] < shards["total"] or shards["failed"]:
                reply = reader._search(summary)  # It tries again, or says what is wrong.
            stats = reply.get("aggregations", {}).get("all", {})  # An alias's routing may rule the shard out.
            yield stats.get("count", 0), int(stats.get("sum") or 0)
