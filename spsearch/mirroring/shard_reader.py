"""The requests by which a mirror reads the cluster.

A poll finds the shards behind the mirrored name. Each is then read on its primary, as that name shows it.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import orjson
import xxhash

from spsearch.cluster import changes
from spsearch.cluster.changes import Primary, ReplacedError
from spsearch.cluster.names import Description, Location, describe_all
from spsearch.cluster.requests import is_complete
from spsearch.cluster.wire import Json, dumps
from spsearch.errors import ServerError
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.ledger import Digest
from spsearch.model.batches import batched
from spsearch.model.settings import Settings

# Seconds for which a failing request is tried again. A long copy should outlast a hiccup, and a watcher
# soon polls again anyway.
PATIENCE = 10.0

_FIRST_PAGE = 50  # Hits, until their size is known.
_SEARCHES = 100  # In one _msearch, well within the 1,000 that a node's queue holds.
_SEQ_NO = {"field": "_seq_no"}


@dataclass(frozen=True, slots=True)
class ShardReader:
    """One shard, as one poll found it."""

    extractor: TermExtractor
    primary: Primary
    checkpoint: int
    """The last sequence number to read. A failover could still roll a later write back."""

    @property
    def description(self) -> Description:
        return self.extractor.description

    def pages(self, source: object, after: int = -1, among: Sequence[int] = ()) -> Iterator[list[Json]]:
        """Yield the documents past a sequence number, or just those `among` some, in their order."""
        query = self._query({"terms": {"_seq_no": list(among)}} if among else {"match_all": {}})
        body = {"query": query, "_source": source, "version": True}
        span = range(after + 1, self.checkpoint + 1)
        return changes.pages(
            self.description, self.primary, span, body, params=self._target(), size=_FIRST_PAGE
        )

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
        """Return those that are there in any version, even one past the checkpoint."""
        body = {"query": self._query({"ids": {"values": list(ids)}}), "size": len(ids), "_source": False}
        return {hit["_id"] for hit in self._search(body)["hits"]["hits"]}

    def finds(self, clause: Json) -> bool:
        body = {"query": self._query(clause), "size": 1, "_source": False, "terminate_after": 1}
        return bool(self._search(body)["hits"]["hits"])

    def may_have_terms(self, field: str) -> bool:
        try:  # Unlike `exists`, a wildcard matches no empty text.
            return not self.description.mapping.has_terms(field) or self.finds({"wildcard": {field: "?*"}})
        except ServerError as error:
            if error.status != 400:
                raise
            return True  # The cluster forbids expensive queries.

    def _digest_search(self) -> Json:
        query = self._query(self._span(range(self.checkpoint + 1)))
        return {"query": query, "size": 0, "track_total_hits": False, "aggs": {"all": {"stats": _SEQ_NO}}}

    def _span(self, span: range) -> Json:
        return {"range": {"_seq_no": {"gte": span.start, "lte": min(span.stop - 1, self.checkpoint)}}}

    def _query(self, clause: Json) -> Json:
        return {"bool": {"filter": [clause, *filter(None, [self.description.alias_filter])]}}

    def _target(self) -> Json:
        return {"preference": self.primary.preference} | self.description.routing_params

    def _search(self, body: Json) -> Json:
        # None of these searches is sent twice, so the server need not cache them.
        params = self._target() | self.description.no_pipeline | {"request_cache": "false"}
        body = {"track_total_hits": False, **body}
        return self.description.cluster.search(self.description.index, body, params)


def poll(location: Location, settings: Settings) -> dict[str, list[ShardReader]]:
    """Return the shards of each index that the name stands for now, by the index's fingerprint.

    A fingerprint is a hash. It changes with a new or restored index, and with the rules for what is counted
    and kept. The index must then be copied again.
    """
    indices = describe_all(location)
    primaries, polled = changes.primaries(location.name, indices), {}
    patient = location.cluster.with_patience(PATIENCE)
    for each in indices:
        extractor, shards = TermExtractor(replace(each, cluster=patient), settings), primaries[each.index]
        parts: list[object] = [each.index, each.uuid, [shard.history_uuid for shard in shards]]
        parts += [each.alias_filter, each.alias_routing]
        parts += [extractor.analysis_rules, *extractor.kept_for_signals]
        fingerprint = xxhash.xxh3_128_hexdigest(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS))
        polled[fingerprint] = [ShardReader(extractor, shard, shard.global_checkpoint) for shard in shards]
    return polled


def check_not_replaced(readers: Sequence[ShardReader]) -> None:
    """Raise if their index was replaced since the poll. Searches go by name, and would read the new one."""
    description = readers[0].description
    now = changes.primaries(description.index, [description])[description.index]
    if any(now[each.primary.number].history_uuid != each.primary.history_uuid for each in readers):
        raise ReplacedError(f"{description.index} was restored while it was read. Try again.")


def shard_digests(readers: Sequence[ShardReader]) -> Iterator[Digest]:
    """Yield the digest of each whole shard. A server caches these answers until the shard changes."""
    for batch in batched(readers, _SEARCHES):
        searches = [({"index": r.description.index, **r._target()}, r._digest_search()) for r in batch]
        # Each shard is asked alone where a pipeline must be turned off, which _msearch cannot do on every
        # version, and where the cluster forbids an index's name in a body.
        found: Json = {}
        if not any(each.description.has_search_pipeline for each in batch):
            body = b"".join(dumps(line) + b"\n" for search in searches for line in search)
            found = batch[0].description.cluster.request("POST", "/_msearch", body, allow=[400])
        replies: list[Json] = found.get("responses") or [{}] * len(batch)
        for reader, reply in zip(batch, replies, strict=True):
            if not is_complete(reply):
                reply = reader._search(reader._digest_search())  # It tries again, or says what is wrong.
            stats = reply.get("aggregations", {}).get("all", {})  # An alias's routing may rule the shard out.
            yield stats.get("count", 0), int(stats.get("sum") or 0)
