"""A sync: polls the cluster, and applies what it finds to the current copy, or to a new one beside it."""

import logging
import threading
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from spsearch.cluster.changes import ReplacedError
from spsearch.cluster.names import Location
from spsearch.cluster.requests import PAGE
from spsearch.errors import DamagedError, ServerError
from spsearch.mirroring import descriptions, locks
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.count_check import CountMismatchError, check_count
from spsearch.mirroring.extraction import unusable_fields
from spsearch.mirroring.ledger import Ledger
from spsearch.mirroring.shard_reader import ShardReader, check_not_replaced, poll, shard_digests
from spsearch.mirroring.shard_sync import ShardSync, SyncProgress
from spsearch.model.engine import Progress
from spsearch.model.results import Synced

_MOST_POLLS = 4  # In one sync. A name that keeps moving is left for the next.
_FRESH = 5.0  # Seconds. A copy that took longer catches up once more before it starts to answer.

_log = logging.getLogger("spsearch")

_Polled = Mapping[str, Sequence[ShardReader]]  # The shards of each index, by its fingerprint.


class Syncer:
    def __init__(self, copies: CopyManager) -> None:
        self._folder, self._copies = copies.folder, copies
        self.progress = SyncProgress()
        """That of the latest sync."""
        # What this process saw at its previous poll. It only spares requests and warnings, so is not stored.
        self._unusable: list[str] = []
        self._refreshes: dict[tuple[str, int], int] = {}
        """Each shard's count of refreshes, by its fingerprint and number."""
        self._verified: object = None
        """The state of the copy and of the shards when the count last agreed."""

    def run(self, location: Location, report: Progress | None, stop: threading.Event | None) -> Synced:
        with locks.syncing(self._folder, stop):
            self.progress = progress = SyncProgress(report, stop)
            for left in reversed(range(_MOST_POLLS)):
                locks.raise_if_stopped(stop)
                try:
                    if self._poll(location, is_last=not left):
                        break
                except (ServerError, DamagedError) as error:
                    moved = isinstance(error, ReplacedError) or getattr(error, "status", None) == 404
                    if not left or not (moved or isinstance(error, DamagedError)):
                        raise
        return Synced(progress.updated, False, progress.deleted)

    def _poll(self, location: Location, *, is_last: bool) -> bool:
        """Return whether the sync is done. After copying an index it is not, as writes came meanwhile."""
        began, ledger = time.time(), self._undamaged_copy()
        with self._copies.reporting_damage(ledger):
            ledger.upgrade()
            ledger.state()  # This reloads the settings.
            self._folder.save_settings(settings := ledger.engine.settings)
            copied = {shard.fingerprint for shard in ledger.shards() if shard.is_copied}
        polled = poll(location, settings)
        known = self._unusable
        self._unusable = unusable_fields([readers[0].extractor for readers in polled.values()], settings)
        for fault in sorted(set(self._unusable) - set(known)):
            warnings.warn(f"{fault} It adds no terms to the mirror until that changes.", stacklevel=1)
        new = polled.keys() - copied

        def is_fresh() -> bool:
            """Whether the copy may answer without another poll."""
            return is_last or not new or time.time() - began < _FRESH

        if new and copied - polled.keys():  # An index was replaced. The current copy answers in the meantime.
            number = self._copies.manifest.copy + 1
            replacement = self._open_replacement(ledger, number, polled)
            with closing(replacement.engine):
                try:
                    replacement.upgrade()
                    self._reconcile(replacement, location, polled)
                except DamagedError:
                    self._folder.report_damage(number)
                    raise
                if is_fresh():
                    self._folder.record_poll(began)
                    replacement.set_copied(polled.keys(), True)
                    self._swap(ledger, replacement, number)
            return False
        self._folder.remove_copies_except(self._copies.manifest.copy)
        with self._copies.reporting_damage(ledger):
            try:
                self._reconcile(ledger, location, polled)
            except CountMismatchError as error:
                if is_last:
                    ledger.set_mismatch(str(error))
                raise
            if is_fresh():
                self._folder.record_poll(began)
                ledger.set_copied(new, True)
        return not new

    def _reconcile(self, ledger: Ledger, location: Location, polled: _Polled) -> None:
        """Apply one poll to a copy. Return only if that then has as many documents as the cluster counts.

        Every step is a transaction that leaves the ledger true, so any interruption can be resumed.
        """
        self._reconcile_indices(ledger, polled)
        shards = ledger.shards()
        syncs = [ShardSync(ledger, s, polled[s.fingerprint][s.number], self.progress) for s in shards]
        readers = [each.reader for each in syncs]
        # Asked first, since the steps below then remove any term that has left the cluster by now.
        filled = _probe_fields(syncs) if ledger.state().fields_unknown else None
        digests = list(shard_digests(readers))
        missing = sum(documents for documents, _ in digests) - ledger.count()
        self.progress.expected = self.progress.updated + max(0, missing)
        for each, digest in zip(syncs, digests, strict=True):
            key, refreshes = (each.shard.fingerprint, each.shard.number), each.reader.primary.refreshes
            each.run(digest, was_refreshed=self._refreshes.get(key) != refreshes)
            self._refreshes[key] = refreshes
        if filled is not None:
            ledger.set_unknown_fields(filled)
        for fingerprint in {shard.fingerprint for shard in shards if not shard.is_copied}:
            check_not_replaced(polled[fingerprint])
        primaries = [(each.shard.fingerprint, each.reader.primary) for each in syncs]
        if self._verified != (ledger.state(), primaries, digests):
            check_count(location, ledger.count(), readers, digests)
            ledger.set_mismatch(None)
            ledger.engine.merge_if_due()
            self._verified = ledger.state(), primaries, digests

    def _reconcile_indices(self, ledger: Ledger, polled: _Polled) -> None:
        """Remove the indices that have left the name, and add those that have joined it, still empty."""
        held = {shard.fingerprint for shard in ledger.shards()}
        for fingerprint in held - polled.keys():
            ledger.set_copied([fingerprint], False)
            while entries := ledger.some_entries(fingerprint, 10 * PAGE):
                ledger.apply({}, entries)
                self.progress.advance(deleted=len(entries))
            ledger.remove_index(fingerprint)
        stored = {key: descriptions.to_json(readers[0].extractor) for key, readers in polled.items()}
        ledger.store_descriptions(stored)
        for fingerprint in sorted(polled.keys() - held):
            ledger.add_index(fingerprint, polled[fingerprint][0].description)

    def _undamaged_copy(self) -> Ledger:
        """Return the current copy, or an empty one in its place if it is proved to be damaged."""
        with suppress(DamagedError):
            ledger = self._copies.current()
            if not self._folder.is_damaged(self._copies.manifest.copy):
                return ledger
        _log.warning("%s is damaged, so it is being copied again.", self._folder.name)
        number = self._copies.manifest.copy + 1
        with self._folder.drafting(number) as draft:
            Ledger.create(draft, self._folder.saved_settings() or self._copies.settings)
        self._folder.write_manifest(replace(self._copies.manifest, copy=number))
        return self._copies.current()

    def _open_replacement(self, ledger: Ledger, number: int, polled: _Polled) -> Ledger:
        """Open or make the next copy. It starts as a clone if that spares copying some index again."""
        if not self._folder.is_damaged(number):
            with suppress(DamagedError):
                return Ledger(self._folder.copy_path(number))
        is_first_try = not self._folder.copy_path(number).exists()  # Otherwise a clone may have been damaged.
        with self._folder.drafting(number) as draft, self._copies.reporting_damage(ledger):
            if is_first_try and any(shard.fingerprint in polled for shard in ledger.shards()):
                ledger.clone(draft)
            else:
                Ledger.create(draft, ledger.engine.settings)
        return Ledger(self._folder.copy_path(number))

    def _swap(self, ledger: Ledger, replacement: Ledger, number: int) -> None:
        # Holding the write lock keeps others from changing the settings until the manifest is written.
        with self._copies.reporting_damage(ledger), ledger.engine.database.writing():
            replacement.engine.database.store(ledger.engine.database.settings())
            self._folder.write_manifest(replace(self._copies.manifest, copy=number))
        self._copies.current()
        self._folder.remove_copies_except(number)


def _probe_fields(syncs: Sequence[ShardSync]) -> list[tuple[int, str]]:
    """Ask the cluster which fields have terms in each shard, for documents that an earlier release copied."""
    filled = []
    for each in syncs:
        shard, reader = each.shard, each.reader
        if reader.description.has_search_pipeline:
            raise DamagedError(f"An earlier release read {shard.index_name} through its search pipeline.")
        filled += [(shard.key, name) for name in reader.extractor.counted if reader.may_have_terms(name)]
    return filled
