"""Applies the changes found by one poll of the cluster to a copy, shard by shard."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from spsearch.cluster.names import Location
from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.errors import DamagedError, ServerError
from spsearch.mirroring import contents, differences
from spsearch.mirroring.count_check import check_count
from spsearch.mirroring.extraction import Extracted, TermExtractor
from spsearch.mirroring.ledger import Digest, Entry, Ledger, Shard
from spsearch.mirroring.locks import check
from spsearch.mirroring.polling import PolledIndex, confirm
from spsearch.mirroring.shard_reader import PATIENCE, ShardReader, summaries
from spsearch.model.batches import batched
from spsearch.model.engine import Progress

_EXTRACTING = 2  # Pages whose terms are counted at once. More would press on a cluster that has other work.
# Writes are numbered before they are indexed, so a refresh can show one before an earlier one. This is
# how far back that is looked for, one by one. Further back, the digests find it.
_OVERTAKEN = 1024


@dataclass
class History:
    """What this process saw at its previous poll. It only spares requests, so it need not be stored."""

    refreshes: dict[tuple[str, int], int] = field(default_factory=dict)
    """Each shard's count of refreshes, by its edition and number."""
    proved: object = None
    """The state of the copy and of the shards when the count last agreed."""


@dataclass
class Reconciler:
    """One sync's work."""

    location: Location
    history: History
    progress: Progress | None
    stop: threading.Event | None
    updated: int = field(default=0, init=False)
    deleted: int = field(default=0, init=False)
    expected: int = field(default=0, init=False)
    """At least how many documents it will have copied at the end."""

    def reconcile(self, ledger: Ledger, wanted: Mapping[str, PolledIndex]) -> None:
        """Every step is a transaction that leaves the ledger true, so any interruption can be resumed.

        It returns only if the copy then has as many documents as the cluster counts.
        """
        held = ledger.shards()
        for edition in {shard.edition for shard in held} - wanted.keys():
            self._drop(ledger, edition)
        ledger.describe({edition: contents.to_json(each.extractor) for edition, each in wanted.items()})
        for edition in sorted(wanted.keys() - {shard.edition for shard in held}):
            described = wanted[edition].extractor.described
            ledger.add_index(edition, described.index, described.uuid, described.shards)
        shards = ledger.shards()
        readers = [_reader(ledger, shard, wanted[shard.edition]) for shard in shards]
        # Asked first, since the steps below then remove any term that has left the cluster by now.
        filled = _probe_fields(shards, readers, wanted) if ledger.state().fields_unknown else None
        digests = list(summaries(readers))
        self.expected = self.updated + max(0, sum(documents for documents, _ in digests) - ledger.count())
        for shard, reader, digest in zip(shards, readers, digests, strict=True):
            self._reconcile_shard(ledger, shard, reader, wanted[shard.edition].extractor, digest)
        if filled is not None:
            ledger.note_unknown_fields(filled)
        for edition in {shard.edition for shard in shards if not shard.whole}:
            confirm(wanted[edition].extractor, wanted[edition].shards)
        polled = [(shard.edition, reader.primary) for shard, reader in zip(shards, readers, strict=True)]
        if self.history.proved != (ledger.state(), polled, digests):
            check_count(self.location, ledger.count(), readers, digests)
            ledger.set_mismatch(None)
            ledger.engine.merge_if_due()
            self.history.proved = ledger.state(), polled, digests

    def _drop(self, ledger: Ledger, edition: str) -> None:
        ledger.mark([edition], whole=False)
        for shard in ledger.shards():
            while shard.edition == edition and (entries := ledger.some(shard, 10 * PAGE)):
                self._delete(ledger, entries)
        ledger.remove_index(edition)

    def _reconcile_shard(
        self, ledger: Ledger, shard: Shard, reader: ShardReader, extractor: TermExtractor, digest: Digest
    ) -> None:
        def repair(found: Iterator[differences.Difference]) -> list[int]:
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
        if recent and self.history.refreshes.get((shard.edition, shard.number)) != reader.primary.refreshes:
            repair(differences.one_by_one(ledger, shard, reader, recent))
        if digest != ledger.digest(shard):
            appeared = repair(differences.by_digests(ledger, shard, reader))
            # An old document has come into view, as when a role or a filter on the time admits others.
            if appeared and appeared[0] < recent.start:
                repair(differences.one_by_one(ledger, shard, reader, range(recent.start)))
        self.history.refreshes[shard.edition, shard.number] = reader.primary.refreshes

    def _copy(
        self,
        ledger: Ledger,
        shard: Shard,
        reader: ShardReader,
        extractor: TermExtractor,
        pages: Iterable[list[Json]],
    ) -> None:
        def extract(hits: list[Json]) -> list[tuple[Entry, Extracted]]:
            found = extractor.extract(hits, PATIENCE, reader.primary.copy)
            return [
                (Entry(shard.key, shard.name, shard.number, h["sort"][0], h["_id"], h.get("_routing")), each)
                for h, each in zip(hits, found, strict=True)
                if each
            ]

        def write() -> None:
            page = pending.popleft().result()
            samples = {name: terms for _, each in page for name, terms in each.samples.items()}
            searchable = ledger.state().searchable or any(
                not terms or reader.finds({"terms": {name: terms}}) for name, terms in samples.items()
            )
            ledger.apply(page, searchable=searchable)
            self.updated += len(page)
            self._advance(len(page))

        pending: deque[Future[list[tuple[Entry, Extracted]]]] = deque()
        threads = ThreadPoolExecutor(_EXTRACTING, "spsearch-mirror")
        try:
            for hits in pages:
                pending.append(threads.submit(extract, hits))
                if len(pending) > _EXTRACTING:
                    write()
            while pending:
                write()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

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


def _reader(ledger: Ledger, shard: Shard, polled: PolledIndex) -> ShardReader:
    primary = polled.shards[shard.number]
    # A new primary can report less as settled than the old one did. What was settled stays so.
    return ShardReader(polled.extractor.described, primary, max(primary.settled, ledger.last(shard)))


def _probe_fields(
    shards: list[Shard], readers: list[ShardReader], wanted: Mapping[str, PolledIndex]
) -> list[tuple[int, str]]:
    """Ask the cluster which fields have terms, for documents that an earlier release copied."""
    filled = []
    for shard, reader in zip(shards, readers, strict=True):
        extractor = wanted[shard.edition].extractor
        if extractor.described.has_search_pipeline:
            raise DamagedError(f"An earlier release read {shard.name} through its search pipeline.")
        filled += [(shard.key, name) for name in extractor.counted if _may_have_terms(reader, name)]
    return filled


def _may_have_terms(reader: ShardReader, name: str) -> bool:
    try:  # Unlike `exists`, a wildcard matches no empty text.
        return not reader.described.mapping.readable(name) or reader.finds({"wildcard": {name: "?*"}})
    except ServerError as error:
        if error.status != 400:
            raise
        return True  # The cluster forbids expensive queries.
