"""A sync: decides whether the copy that answers can follow the cluster, or a new one must replace it."""

import threading
import time
import warnings
from collections.abc import Mapping
from contextlib import closing

from spsearch.cluster.changes import ReplacedError
from spsearch.cluster.names import Location
from spsearch.errors import ServerError
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.extraction import TermExtractor, unusable
from spsearch.mirroring.folder import Folder, check
from spsearch.mirroring.ledger import Ledger
from spsearch.mirroring.polling import PolledIndex, poll
from spsearch.mirroring.reconcile import Reconciler
from spsearch.model.engine import Progress
from spsearch.model.results import Synced

_MOST_POLLS = 3  # In one sync. A name that keeps moving is left for the next.


class Syncer:
    def __init__(self, folder: Folder, copies: CopyManager) -> None:
        self._folder, self._copies = folder, copies
        self._refreshes: dict[tuple[str, int], int] = {}
        self._faults: list[str] = []
        self._merged = False
        self.extractors: dict[str, TermExtractor] = {}
        self.reconciler: Reconciler | None = None
        """That of the latest sync."""

    def run(self, location: Location, progress: Progress | None, stop: threading.Event | None) -> Synced:
        self._copies.current()  # It says more than the lock would of a folder that is gone.
        with self._folder.locked(stop):
            self.reconciler = reconciler = Reconciler(self._refreshes, progress, stop)
            for left in reversed(range(_MOST_POLLS)):
                check(stop)
                try:
                    if not self._poll(location, reconciler):
                        break
                except ServerError as error:
                    if not left or not (isinstance(error, ReplacedError) or error.status == 404):
                        raise
        return Synced(reconciler.updated, False, reconciler.deleted)

    def _poll(self, location: Location, reconciler: Reconciler) -> bool:
        """Return whether an index was copied, which takes long enough to call for another look."""
        began, ledger = time.time(), self._copies.current()
        wanted = poll(location, ledger.engine.settings)
        extractors = [seen.extractor for seen in wanted.values()]
        known, self._faults = self._faults, unusable(extractors, ledger.engine.settings)
        for fault in sorted(set(self._faults) - set(known)):
            warnings.warn(f"{fault} It adds no terms to the mirror until that changes.", stacklevel=1)
        whole = {shard.edition for shard in ledger.shards() if shard.whole}
        new = wanted.keys() - whole
        (self._replace if new and whole - wanted.keys() else self._follow)(ledger, wanted, reconciler)
        self.extractors = {each.described.index: each for each in extractors}
        self._folder.note_poll(began)
        return bool(new)

    def _follow(self, ledger: Ledger, wanted: Mapping[str, PolledIndex], reconciler: Reconciler) -> None:
        self._folder.keep_only(self._folder.read().copy)
        before = reconciler.updated, reconciler.deleted
        merged, self._merged = self._merged, False  # A sync that fails may leave a merge undone.
        reconciler.reconcile(ledger, wanted)
        if not merged or before != (reconciler.updated, reconciler.deleted):
            ledger.engine.merge_if_due()
        self._merged = True

    def _replace(self, ledger: Ledger, wanted: Mapping[str, PolledIndex], reconciler: Reconciler) -> None:
        """Build the next copy beside this one, which answers until that is whole."""
        number = self._copies.pointer.copy + 1
        if not self._folder.copy(number).exists():
            with self._folder.drafting(number) as draft:
                if any(shard.edition in wanted for shard in ledger.shards()):
                    ledger.clone(draft)
                else:
                    Ledger.create(draft, ledger.engine.settings)
        following = Ledger(self._folder.copy(number))
        with closing(following.engine):
            reconciler.reconcile(following, wanted)
            following.engine.merge_if_due()
            following.engine.set_measure(ledger.engine.database.settings().measure)
        self._folder.write(self._copies.pointer._replace(copy=number))
        self._copies.current()
        self._folder.keep_only(number)
