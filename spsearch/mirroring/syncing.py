"""A sync: decides whether the copy that answers can follow the cluster, or a new one must replace it."""

import logging
import threading
import time
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress

from spsearch.cluster.changes import ReplacedError
from spsearch.cluster.names import Location
from spsearch.errors import DamagedError, ServerError
from spsearch.mirroring import locks
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.count_check import CountMismatchError
from spsearch.mirroring.extraction import unusable
from spsearch.mirroring.folder import Folder
from spsearch.mirroring.ledger import Ledger
from spsearch.mirroring.polling import PolledIndex, poll
from spsearch.mirroring.reconcile import History, Reconciler
from spsearch.model.engine import Progress
from spsearch.model.results import Synced

_MOST_POLLS = 4  # In one sync. A name that keeps moving is left for the next.
_FRESH = 5.0  # Seconds. A copy that took longer catches up once more before it starts to answer.

_log = logging.getLogger("spsearch")


class Syncer:
    def __init__(self, folder: Folder, copies: CopyManager) -> None:
        self._folder, self._copies = folder, copies
        self._history = History()
        self._faults: list[str] = []
        self.reconciler: Reconciler | None = None
        """That of the latest sync."""

    def run(self, location: Location, progress: Progress | None, stop: threading.Event | None) -> Synced:
        with locks.syncing(self._folder, stop):
            self.reconciler = reconciler = Reconciler(location, self._history, progress, stop)
            for left in reversed(range(_MOST_POLLS)):
                locks.check(stop)
                try:
                    if self._poll(reconciler, last=not left):
                        break
                except (ServerError, DamagedError) as error:
                    moved = isinstance(error, ReplacedError) or getattr(error, "status", None) == 404
                    if not left or not (moved or isinstance(error, DamagedError)):
                        raise
        return Synced(reconciler.updated, False, reconciler.deleted)

    def _poll(self, reconciler: Reconciler, *, last: bool) -> bool:
        """Return whether the sync is done. It is not after copying an index, since that takes a while."""
        began, ledger = time.time(), self._sound_copy()
        with self._copies.reporting_damage(ledger):
            ledger.upgrade()
            ledger.state()
            self._folder.save_settings(settings := ledger.engine.settings)
            whole = {shard.edition for shard in ledger.shards() if shard.whole}
        wanted = poll(reconciler.location, settings)
        known, self._faults = self._faults, unusable([each.extractor for each in wanted.values()], settings)
        for fault in sorted(set(self._faults) - set(known)):
            warnings.warn(f"{fault} It adds no terms to the mirror until that changes.", stacklevel=1)
        new = wanted.keys() - whole

        def may_answer() -> bool:
            if ready := last or not new or time.time() - began < _FRESH:
                self._folder.note_poll(began)
            return ready

        if new and whole - wanted.keys():
            with closing((following := self._next_copy(ledger, wanted)).engine):
                try:
                    following.upgrade()
                    reconciler.reconcile(following, wanted)
                except DamagedError:
                    self._folder.report_damage(self._copies.pointer.copy + 1)
                    raise
                if may_answer():
                    following.mark(wanted.keys(), whole=True)
                    self._swap(ledger, following)
            return False
        self._folder.keep_only(self._copies.pointer.copy)
        with self._copies.reporting_damage(ledger):
            try:
                reconciler.reconcile(ledger, wanted)
            except CountMismatchError as error:
                if last:
                    ledger.set_mismatch(str(error))
                raise
            if may_answer() and new:
                ledger.mark(new, whole=True)
        return not new

    def _sound_copy(self) -> Ledger:
        """Return the current copy, or an empty one in its place if it is proved to be damaged."""
        with suppress(DamagedError):
            ledger = self._copies.current()
            if not self._folder.is_damaged(self._copies.pointer.copy):
                return ledger
        _log.warning("%s is damaged, so it is being copied again.", self._folder.name)
        number = self._copies.pointer.copy + 1
        with self._folder.drafting(number) as draft:
            Ledger.create(draft, self._folder.saved_settings() or self._copies.settings)
        self._folder.write(self._copies.pointer._replace(copy=number))
        return self._copies.current()

    def _next_copy(self, ledger: Ledger, wanted: Mapping[str, PolledIndex]) -> Ledger:
        """Open the copy that is built beside the current one, which answers until that is whole."""
        number = self._copies.pointer.copy + 1
        if not self._folder.is_damaged(number):
            with suppress(DamagedError):
                return Ledger(self._folder.copy(number))
        is_first_try = not self._folder.copy(number).exists()  # Otherwise a clone may have been damaged.
        with self._folder.drafting(number) as draft, self._copies.reporting_damage(ledger):
            if is_first_try and any(shard.edition in wanted for shard in ledger.shards()):
                ledger.clone(draft)
            else:
                Ledger.create(draft, ledger.engine.settings)
        return Ledger(self._folder.copy(number))

    def _swap(self, ledger: Ledger, following: Ledger) -> None:
        number = self._copies.pointer.copy + 1
        # Holding the write lock keeps others from changing the settings until the pointer has moved.
        with self._copies.reporting_damage(ledger), ledger.engine.database.writing():
            following.engine.database.store(ledger.engine.database.settings())
            self._folder.write(self._copies.pointer._replace(copy=number))
        self._copies.current()
        self._folder.keep_only(number)
