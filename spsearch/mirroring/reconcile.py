"""Brings a copy level with what a look saw, shard by shard."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.mirroring import differences
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.folder import check
from spsearch.mirroring.ledger import Digest, Entry, Ledger, Shard
from spsearch.mirroring.polling import PolledIndex, confirm
from spsearch.mirroring.shard_reader import PATIENCE, ShardReader, summaries
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.engine import Progress

_COUNTERS = 2  # Pages whose terms are counted at once. More would press on a cluster that has other work.
# Writes are numbered before they are indexed, so a refresh can show one before an earlier one. This is
# how far back that is looked for, one by one. Further back, the digests find it.
_OVERTAKEN = 1024


@dataclass
class Reconciler:
    """One sync's work."""

    refreshes: dict[tuple[str, int], int]
    """Each shard's count of refreshes at the look before, by its edition and number."""
    progress: Progress | None
    stop: threading.Event | None
    updated: int = field(default=0, init=False)
    deleted: int = field(default=0, init=False)
    expected: int = field(default=0, init=False)
    """At least how many documents it will have copied at the end."""

    def reconcile(self, ledger: Ledger, wanted: Mapping[str, PolledIndex]) -> None:
        """Every step is a transaction that leaves the ledger true, so any interruption can be resumed."""
        held = ledger.shards()
        for edition in {shard.edition for shard in held} - wanted.keys():
            self._drop(ledger, edition)
        for edition in sorted(wanted.keys() - {shard.edition for shard in held}):
            described = wanted[edition].extractor.described
            ledger.add_index(edition, described.index, described.uuid, described.shards)
        shards = ledger.shards()
        readers = [_reader(ledger, shard, wanted[shard.edition]) for shard in shards]
        digests = list(summaries(readers))
        self.expected = self.updated + max(0, sum(documents for documents, _ in digests) - ledger.count())
        for shard, reader, digest in zip(shards, readers, digests, strict=True):
            self._reconcile_shard(ledger, shard, reader, wanted[shard.edition].extractor, digest)
        if new := {shard.edition for shard in shards if not shard.whole}:
            for edition in new:
                confirm(wanted[edition].extractor, wanted[edition].shards)
            ledger.engine.merge_if_due()  # First, so that no reader of a whole copy has to wait for it.
            ledger.mark(new, whole=True)

    def _drop(self, ledger: Ledger, edition: str) -> None:
        ledger.mark([edition], whole=False)
        for shard in ledger.shards():
            while shard.edition == edition and (entries := ledger.some(shard, 10 * PAGE)):
                self._delete(ledger, entries)
        ledger.remove_index(edition)

    def _reconcile_shard(
        self, ledger: Ledger, shard: Shard, reader: ShardReader, extractor: TermExtractor, digest: Digest
    ) -> None:
        def mend(found: Iterator[differences.Difference]) -> list[int]:
            appeared: list[int] = []
            for missing, gone in found:
                for among in batched(missing, PAGE):
                    self._copy(ledger, shard, reader, extractor, reader.pages(extractor.source, among=among))
                self._delete_if_gone(ledger, reader, extractor, ledger.at(shard, gone))
                appeared += missing[:1]
            return appeared

        last = ledger.last(shard)
        recent = range(max(0, last - _OVERTAKEN), last + 1)
        if digest != ledger.digest(shard):
            self._copy(ledger, shard, reader, extractor, reader.pages(extractor.source, after=last))
        if recent and self.refreshes.get((shard.edition, shard.number)) != reader.primary.refreshes:
            mend(differences.one_by_one(ledger, shard, reader, recent))
        if digest != ledger.digest(shard):
            appeared = mend(differences.by_digests(ledger, shard, reader))
            # An old document has come into view, as when a role or a filter on the time admits others.
            if appeared and appeared[0] < recent.start:
                mend(differences.one_by_one(ledger, shard, reader, range(recent.start)))
        self.refreshes[shard.edition, shard.number] = reader.primary.refreshes

    def _copy(
        self,
        ledger: Ledger,
        shard: Shard,
        reader: ShardReader,
        extractor: TermExtractor,
        pages: Iterable[list[Json]],
    ) -> None:
        def count(hits: list[Json]) -> list[tuple[Entry, Record]]:
            records = extractor.records(hits, PATIENCE, reader.primary.copy)
            return [
                (
                    Entry(shard.key, shard.name, shard.number, h["sort"][0], h["_id"], h.get("_routing")),
                    record,
                )
                for h, record in zip(hits, records, strict=True)
                if record
            ]

        def write() -> None:
            ledger.apply(written := pending.popleft().result())
            self.updated += len(written)
            self._advance(len(written))

        pending: deque[Future[list[tuple[Entry, Record]]]] = deque()
        counters = ThreadPoolExecutor(_COUNTERS, "spsearch-mirror")
        try:
            for hits in pages:
                pending.append(counters.submit(count, hits))
                if len(pending) > _COUNTERS:
                    write()
            while pending:
                write()
        finally:
            counters.shutdown(wait=False, cancel_futures=True)

    def _delete_if_gone(
        self, ledger: Ledger, reader: ShardReader, extractor: TermExtractor, entries: list[Entry]
    ) -> None:
        """A document whose new version cannot be read yet keeps its old one, and so stays findable."""
        for batch in batched(entries, PAGE):
            existing = reader.existing([entry.plain_id for entry in batch])
            if gone := [entry for entry in batch if entry.plain_id not in existing]:
                confirm(extractor, [reader.primary])
                self._delete(ledger, gone)

    def _delete(self, ledger: Ledger, entries: list[Entry]) -> None:
        ledger.apply(gone=entries)
        self.deleted += len(entries)
        self._advance(0)

    def _advance(self, documents: int) -> None:
        if self.progress:
            self.progress(documents)
        check(self.stop)


def _reader(ledger: Ledger, shard: Shard, seen: PolledIndex) -> ShardReader:
    primary = seen.shards[shard.number]
    # A new primary can report less as settled than the old one did. What was settled stays so.
    return ShardReader(seen.extractor.described, primary, max(primary.settled, ledger.last(shard)))
