"""Brings one shard of a copy into step with the cluster, without reading what the two agree on.

A new write is found by its sequence number. A delete leaves nothing to read, but two sides that hold the
same numbers hold the same documents. So they compare digests of wide spans of numbers, then of narrower
spans within those that differ, and at last the single numbers.
"""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.mirroring.extraction import Extracted
from spsearch.mirroring.ledger import Digest, Entry, Ledger, Shard
from spsearch.mirroring.locks import raise_if_stopped
from spsearch.mirroring.shard_reader import ShardReader, check_not_replaced
from spsearch.model.batches import batched
from spsearch.model.engine import Progress

_EXTRACTING = 2  # Pages whose terms are counted at once. More would press on a cluster that has other work.
# Writes are numbered before they are indexed, so a refresh can show one before an earlier one. So this
# many of the latest numbers are compared one by one. Further back, the digests find such a write.
_OUT_OF_ORDER = 1024
_FAN_OUT = 32  # Narrower spans in each span. 100 scattered deletes then cost 3,200 buckets a level.
_BUCKETS = 8192  # In one reply. The lowest default limit of a server is 10,000.


@dataclass
class SyncProgress:
    report: Progress | None = None
    stop: threading.Event | None = None
    updated: int = 0
    deleted: int = 0
    expected: int = 0
    """At least how many documents the sync will have copied at the end."""

    def advance(self, *, updated: int = 0, deleted: int = 0) -> None:
        self.updated += updated
        self.deleted += deleted
        if self.report:
            self.report(updated)
        raise_if_stopped(self.stop)


class ShardSync:
    def __init__(self, ledger: Ledger, shard: Shard, reader: ShardReader, progress: SyncProgress) -> None:
        self.shard, self._ledger, self._progress = shard, ledger, progress
        self._max_seq_no = ledger.max_seq_no(shard)
        # A new primary can report a lower checkpoint than the old one did. What was read is still safe.
        self.reader = replace(reader, checkpoint=max(reader.checkpoint, self._max_seq_no))
        self._recent = range(max(0, self._max_seq_no - _OUT_OF_ORDER), self._max_seq_no + 1)
        self._old_one_appeared = False

    def run(self, digest: Digest, *, was_refreshed: bool) -> None:
        """`digest` is that of the whole shard on the cluster."""
        if digest != self._ledger.digest(self.shard):
            self._copy(after=self._max_seq_no)
        if was_refreshed and self._recent:
            self._repair_one_by_one(self._recent)
        if digest != self._ledger.digest(self.shard):
            width = 1
            while self.reader.checkpoint >= width * _BUCKETS // 4:
                width *= _FAN_OUT
            self._repair([range(self.reader.checkpoint + 1)], width)
            if self._old_one_appeared:  # As when a role, or a filter on the time, admits other documents.
                self._repair_one_by_one(range(self._recent.start))

    def _repair_one_by_one(self, span: range) -> None:
        """This is slower than wide digests, but it also finds changes whose sums cancel out."""
        if len(span) <= _BUCKETS:
            self._repair([span], 1)
            return
        # A span that was written over many times is nearly empty, so most of it can be stepped over.
        width = _BUCKETS * (1 + len(span) // _BUCKETS**2)
        used = self.reader.digests([span], width) | self._ledger.digests(self.shard, [span], width)
        for first in sorted(used):
            for start in range(first, first + width, _BUCKETS):
                self._repair([range(start, start + _BUCKETS)], 1)

    def _repair(self, spans: Sequence[range], width: int) -> None:
        """Compare the digests of each `width` of sequence numbers, and look closer at those that differ."""
        theirs, ours = self.reader.digests(spans, width), self._ledger.digests(self.shard, spans, width)
        differing = sorted(first for first in theirs | ours if theirs.get(first) != ours.get(first))
        if width > 1:
            for batch in batched(differing, _BUCKETS // _FAN_OUT):
                self._repair([range(first, first + width) for first in batch], width // _FAN_OUT)
            return
        # A number that several documents share, as after a shrink, can be both missing and gone.
        for missing in batched((number for number in differing if number in theirs), PAGE):
            self._old_one_appeared |= missing[0] < self._recent.start
            self._copy(among=missing)
        gone = [number for number in differing if number in ours]
        size = min(PAGE, self.reader.description.max_result_window)
        for entries in batched(self._ledger.entries_at(self.shard, gone), size):
            self._delete_if_gone(entries)

    def _copy(self, after: int = -1, among: Sequence[int] = ()) -> None:
        pending: deque[Future[dict[Entry, Extracted]]] = deque()
        threads = ThreadPoolExecutor(_EXTRACTING, "spsearch-mirror")
        try:
            for hits in self.reader.pages(self.reader.extractor.source_filter, after, among):
                pending.append(threads.submit(self._extract, hits))
                if len(pending) > _EXTRACTING:
                    self._write(pending.popleft().result())
            while pending:
                self._write(pending.popleft().result())
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _extract(self, hits: list[Json]) -> dict[Entry, Extracted]:
        shard = self.shard.key, self.shard.index_name, self.shard.number
        found = self.reader.extractor.extract(hits, self.reader.primary.copy_preference)
        return {
            Entry(*shard, hit["sort"][0], hit["_id"], hit.get("_routing")): each
            for hit, each in zip(hits, found, strict=True)
            if each
        }

    def _write(self, page: dict[Entry, Extracted]) -> None:
        """Until the cluster has found some term that was counted, it is asked about a few from each page."""
        samples = {name: terms for each in page.values() for name, terms in each.samples.items()}
        searchable = self._ledger.state().searchable or any(
            not terms or self.reader.finds({"terms": {name: terms}}) for name, terms in samples.items()
        )
        self._ledger.apply(page, searchable=searchable)
        self._progress.advance(updated=len(page))

    def _delete_if_gone(self, entries: list[Entry]) -> None:
        """A document whose new version cannot be read yet keeps its old one, and so stays findable."""
        existing = self.reader.existing([entry.plain_id for entry in entries])
        if gone := [entry for entry in entries if entry.plain_id not in existing]:
            check_not_replaced([self.reader])
            self._ledger.apply({}, gone)
            self._progress.advance(deleted=len(gone))
