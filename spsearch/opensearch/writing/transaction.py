"""Keeps the histograms equal to the stored vectors across one write.

Under the lease, the writer changes documents and records each one's old and new vector. At the end it
adds the difference to the histograms. If it cannot know the difference, as after a crash, it recounts.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from spsearch.cluster.bulk import Bulk, RejectedError
from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.security import has_rules
from spsearch.errors import StorageError
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.index import ServerIndex, load_index
from spsearch.opensearch.storage.own_fields import Contribution
from spsearch.opensearch.storage.state import State, Totals
from spsearch.opensearch.writing.lease import Lease
from spsearch.opensearch.writing.position import Position
from spsearch.opensearch.writing.recount import has_drifted, recount

# An unusual value, and not "-1", so that after a crash the next writer knows that the pause is ours.
PAUSED_REFRESH = "601s"


class Transaction:
    def __init__(self, index: ServerIndex, lease: Lease) -> None:
        self.index, self.lease = index, lease
        self.bulk = Bulk(index.cluster, index.name, lease.ensure_held)
        self.marks = index.state.marks
        self.own_writes = 0
        """The number of writes since `marks` that are known to have stored an up-to-date vector."""
        self.check_for_drift = False
        """Whether to compare checksums at the end, since others may have changed vectors unseen."""
        self.recounted = False
        self._cells: Counter[str] = Counter()
        self._documents = self._digests = 0
        # A writer that crashed may have left it paused.
        self._paused = index.options.get("refresh_interval") == PAUSED_REFRESH

    def pause_refreshes(self) -> None:
        """Pause the periodic refresh of a created index during its first load, unless the user chose one.

        Nothing can be scored until that load ends. Each refresh meanwhile would write a small segment,
        which costs a merge at once, and a look-up for every term of every later query.
        """
        is_first_load = not self.index.settings.attached and not self.index.state.totals.documents
        if is_first_load and "refresh_interval" not in self.index.options:
            reply = self.index.put("_settings", {"refresh_interval": PAUSED_REFRESH}, allow=[403])
            self._paused = bool(reply)  # A writer who may not change settings loads without a pause.

    def record(self, old: Contribution | None, new: Contribution | None) -> None:
        """Record that one document's vector was replaced. None stands for no vector."""
        if old:
            self._cells.subtract(old.cells)
        if new:
            self._cells.update(new.cells)
        self._documents += (new is not None) - (old is not None)
        self._digests += (new.digest if new else 0) - (old.digest if old else 0)

    def commit(self) -> None:
        index, lease = self.index, self.lease
        index.refresh()
        if self._paused:
            index.put("_settings", {"refresh_interval": None}, allow=[403])
        before, deltas = index.state.totals, histograms.by_token(self._cells)
        totals = Totals(
            before.documents + self._documents,
            before.occurrences + histograms.occurrences(deltas),
            before.checksum + self._digests,
        )
        drifted = self.check_for_drift and has_drifted(index, totals)
        lease.needs_recount |= drifted or totals.documents < 0
        if not lease.needs_recount:
            histograms.add(index, deltas, lease.ensure_held)
        now = Position(index)
        # If every write since the marks was ours, `sync` need not read those documents again.
        marks = now.max_seq_nos if now.writes_since(self.marks) == self.own_writes else self.marks

        def finish(state: State) -> State:
            changed = self.recounted or totals != before or bool(deltas)
            generation = lease.id if changed else state.generation
            return replace(state, totals=totals, marks=marks, generation=generation)

        while True:  # A writer that loses its lease takes it again, and must then recount.
            if lease.needs_recount:
                lease.needs_recount, self.recounted = False, True
                check_sees_all(index)
                index.refresh()
                counted, totals = recount(index)
                histograms.replace(index, counted, lease.ensure_held)
            index.cluster.refresh(index.companion.name)
            if not lease.needs_recount and lease.release(finish):
                return


def check_sees_all(described: Description) -> None:
    """All users share the histograms, so only a user who sees the whole index may count them."""
    if has_rules(described.cluster, described.index):
        raise StorageError(
            f"Your role has a document, field or mask rule on {described.index}, so the cluster hides part "
            "of it from you and refuses your updates. Attach, sync and detach as a user with no such rule."
        )


def with_current_mapping(index: ServerIndex, lease: Lease) -> ServerIndex:
    """Describe the index again, and stop awaiting the text fields that are mapped by now.

    That is stored before any of their terms are, since a reader would take such a field for one that is
    still unmapped if a role hid it.
    """
    described = describe(index.location)
    awaited = tuple(name for name in lease.state.awaited if name not in described.mapping.fields)
    if awaited != lease.state.awaited:
        lease.update(lambda state: replace(state, awaited=awaited))
    return ServerIndex.of(described, lease.state)


@contextmanager
def begin(location: Location) -> Iterator[Transaction]:
    """Commit at the end, and also if the server rejects documents, since the others are then known."""
    index = load_index(location).for_writing()
    if not index.has_state:
        index.companion.create(index.state)
    with Lease(index.companion) as lease:
        # The writer before us may have mapped new fields while we waited.
        transaction = Transaction(with_current_mapping(index, lease), lease)
        try:
            yield transaction
        except RejectedError:
            transaction.commit()
            raise
        transaction.commit()
