"""Keeps the histograms equal to the stored vectors across one write.

Under the lease, the writer changes documents and notes each one's old and new vector. At the end it
adds the difference to the histograms. If it cannot know the difference, as after a crash, it recounts.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from spsearch.cluster.bulk import Bulk, RejectedError
from spsearch.cluster.changes import position
from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.cluster.security import has_rules
from spsearch.errors import StorageError
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.companion import make_companion
from spsearch.opensearch.storage.own_fields import Entry
from spsearch.opensearch.storage.state import State, Totals
from spsearch.opensearch.storage.view import View, load_view
from spsearch.opensearch.writing import refreshes
from spsearch.opensearch.writing.lease import Lease
from spsearch.opensearch.writing.recount import checksum, recount


class Transaction:
    def __init__(self, view: View, lease: Lease) -> None:
        self.view, self._lease = view, lease
        self.bulk = Bulk(view.cluster, view.index, lease.hold)
        self.marks, self.keep_versions = view.state.marks, view.state.keep_versions
        self.settings = view.settings
        self.own_writes = 0
        """The number of writes since `marks` that are known to have stored an up-to-date vector."""
        self.must_recount = self.check_for_drift = self.recounted = False
        self._cells: Counter[str] = Counter()
        self._documents = self._digests = 0
        self._paused = refreshes.is_paused(view)  # A writer that crashed may have left it paused.

    def pause_refreshes(self) -> None:
        self._paused = refreshes.pause(self.view)

    def note(self, old: Entry | None, new: Entry | None) -> None:
        """Record that one document's vector was replaced. None stands for no vector."""
        if old:
            self._cells.subtract(old.cells)
        if new:
            self._cells.update(new.cells)
        self._documents += (new is not None) - (old is not None)
        self._digests += (new.digest if new else 0) - (old.digest if old else 0)

    def commit(self) -> None:
        view, lease = self.view, self._lease
        view.cluster.refresh(view.index)
        if self._paused:
            refreshes.resume(view)
        before, deltas = view.state.totals, histograms.by_token(self._cells)
        totals = Totals(
            before.documents + self._documents,
            before.occurrences + histograms.occurrences(deltas),
            before.checksum + self._digests,
        )
        drifted = self.check_for_drift and checksum(view) != (totals.documents, totals.checksum)
        lease.needs_recount |= self.must_recount or drifted or totals.documents < 0
        if not lease.needs_recount:
            histograms.add(view, deltas, lease.hold)
        now = position(view, WRITE_PATIENCE)
        # If every write since the marks was ours, `sync` need not read those documents again.
        marks = now.latest if now.writes_since(self.marks) == self.own_writes else self.marks

        def finish(state: State) -> State:
            changed = self.recounted or totals != before or bool(deltas)
            generation = lease.token if changed else state.generation
            return replace(
                state,
                settings=self.settings,
                totals=totals,
                marks=marks,
                generation=generation,
                keep_versions=self.keep_versions,
            )

        while True:
            if lease.needs_recount:
                lease.needs_recount, self.recounted = False, True
                totals = self._recount()
            view.cluster.refresh(view.companion)
            if not lease.needs_recount and lease.release(finish):
                return

    def _recount(self) -> Totals:
        check_sees_all(self.view)
        self.view.cluster.refresh(self.view.index)
        cells, documents, digests = recount(self.view)
        counted = histograms.by_token(cells)
        histograms.replace(self.view, counted, self._lease.hold)
        return Totals(documents, histograms.occurrences(counted), digests)


def check_sees_all(described: Description) -> None:
    """All users share the histograms, so only a user who sees the whole index may count them."""
    if has_rules(described.cluster, described.index):
        raise StorageError(
            f"Your role has a document, field or mask rule on {described.index}, so the cluster hides part "
            "of it from you and refuses your updates. Attach, sync and detach as a user with no such rule."
        )


@contextmanager
def transaction(location: Location) -> Iterator[Transaction]:
    view = load_view(location)
    if not view.has_state:
        make_companion(view.cluster, view.index, view.state)
    lease = Lease(view.cluster, view.index)
    try:
        # Describe it again, since the writer before us may have mapped new fields while we waited.
        begun = Transaction(View.of(describe(Location(view.cluster, view.index)), lease.state), lease)
        try:
            yield begun
        except RejectedError:
            begun.commit()
            raise
        begun.commit()
    finally:
        lease.abandon()
