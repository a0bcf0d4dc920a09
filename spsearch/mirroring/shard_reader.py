"""Every search that a mirror sends. Each reads one shard's primary, as the mirrored name shows it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from spsearch.cluster.changes import Primary
from spsearch.cluster.names import Description
from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring.ledger import Digest
from spsearch.model.batches import batched

# Seconds for which a failing request is tried again. A long copy should outlast a hiccup, and a watcher
# soon looks again anyway.
PATIENCE = 10.0

_FIRST_PAGE = 50  # Hits, until their size is known.
_PAGE_BYTES = 4 * 2**20  # Several pages are in memory at once, at some ten times their size as JSON.
_SEARCHES = 100  # In one _msearch, well within the 1,000 that a node's queue holds.
_SEQ_NO = {"field": "_seq_no"}


@dataclass(frozen=True, slots=True)
class ShardReader:
    described: Description
    primary: Primary
    limit: int
    """The last sequence number that is safe from a rollback."""

    def pages(self, source: object, after: int = -1, among: Sequence[int] = ()) -> Iterator[list[Json]]:
        """Yield the documents past a sequence number, in their order."""
        size = len(among) if 0 < len(among) < _FIRST_PAGE else _FIRST_PAGE
        while after < (among[-1] if among else self.limit):
            query = self._query(self._span(range(after + 1, self.limit + 1)))
            if among:
                query["bool"]["filter"].append({"terms": {"_seq_no": list(among)}})
            body = {"query": query, "size": size, "sort": ["_seq_no"], "_source": source, "version": True}
            hits = self._search(body)["hits"]["hits"]
            if hits:
                yield hits
            if len(hits) < size:
                return
            after = hits[-1]["sort"][0]
            size = max(1, min(PAGE, 4 * size, size * _PAGE_BYTES // len(dumps(hits))))

    def digests(self, spans: Sequence[range], width: int) -> dict[int, Digest]:
        """Return a digest for each `width` of sequence numbers that has any, by the first of them."""
        histogram: Json = {"histogram": {**_SEQ_NO, "interval": width, "min_doc_count": 1}}
        if width > 1:
            histogram["aggs"] = {"total": {"sum": _SEQ_NO}}
        query = self._query({"bool": {"should": [self._span(span) for span in spans]}})
        reply = self._search({"query": query, "size": 0, "aggs": {"spans": histogram}})
        return {
            int(each["key"]): (each["doc_count"], int(each["total"]["value"] if width > 1 else each["key"]))
            for each in reply.get("aggregations", {}).get("spans", {}).get("buckets", ())
        }

    def existing(self, ids: Collection[str]) -> set[str]:
        """Return those that are there in any version, even one past the limit."""
        body = {"query": self._query({"ids": {"values": list(ids)}}), "size": len(ids), "_source": False}
        return {hit["_id"] for hit in self._search(body)["hits"]["hits"]}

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
        params = self._choice() | {"request_cache": "false"}  # None of these is sent twice.
        return self.described.cluster.search(
            self.described.index, {"track_total_hits": False, **body}, params, patience=PATIENCE
        )


def summaries(readers: Sequence[ShardReader]) -> Iterator[Digest]:
    """Yield each shard's digest. A server keeps these answers until the shard changes."""
    for batch in batched(readers, _SEARCHES):
        lines = [
            line
            for each in batch
            for line in ({"index": each.described.index, **each._choice()}, each._summary())
        ]
        body = b"".join(dumps(line) + b"\n" for line in lines)
        # A cluster can forbid an index's name in a body, and each shard is then asked alone.
        found = batch[0].described.cluster.request("POST", "/_msearch", body, allow=[400])
        replies = found.get("responses") or [{}] * len(batch)
        for reader, reply in zip(batch, replies, strict=True):
            shards = reply.get("_shards")
            if not shards or reply["timed_out"] or shards["successful"] < shards["total"] or shards["failed"]:
                reply = reader._search(reader._summary())  # It tries again, or says what is wrong.
            stats = reply.get("aggregations", {}).get("all", {})  # An alias's routing may rule the shard out.
            yield stats.get("count", 0), int(stats.get("sum") or 0)
