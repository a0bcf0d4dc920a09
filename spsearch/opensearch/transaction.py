"""Keeps the histograms equal to the stored vectors across one write.

Under the lease, the writer changes documents and notes each one's old and new vector. At the end it
adds the difference to the histograms. If it cannot know the difference, as after a crash, it recounts.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from spsearch.opensearch import histograms, refreshes
from spsearch.opensearch.bulk import Bulk, RejectedError
from spsearch.opensearch.changes import position
from spsearch.opensearch.lease import Lease
from spsearch.opensearch.link import WRITE_PATIENCE, Location
from spsearch.opensearch.recount import checksum, recount
from spsearch.opensearch.site import Site, describe, look
from spsearch.opensearch.state import State, Totals, make_companion
from spsearch.opensearch.stored import Entry


class Transaction:
    def __init__(self, site: Site, lease: Lease) -> None:
        self.site, self._lease = site, lease
        self.bulk = Bulk(site.link, site.index, lease.hold)
        self.marks, self.allow_pipeline = site.state.marks, site.state.allow_pipeline
        self.own_writes = 0
        """Writes since the marks that are known to have left a current vector."""
        self.must_recount = self.check_for_drift = self.recounted = False
        self._cells: Counter[str] = Counter()
        self._documents = self._digests = 0
        self._paused = refreshes.is_paused(site)  # By a writer that crashed.

    def pause_refreshes(self) -> None:
        self._paused = refreshes.pause(self.site)

    def note(self, old: Entry | None, new: Entry | None) -> None:
        if old:
            self._cells.subtract(old.cells)
        if new:
            self._cells.update(new.cells)
        self._documents += (new is not None) - (old is not None)
        self._digests += (new.digest if new else 0) - (old.digest if old else 0)

    def commit(self) -> None:
        site, lease = self.site, self._lease
        site.link.refresh(site.index)
        if self._paused:
            refreshes.resume(site)
        before, deltas = site.state.totals, histograms.by_token(self._cells)
        totals = Totals(
            before.documents + self._documents,
            before.occurrences + histograms.occurrences(deltas),
            before.checksum + self._digests,
        )
        drifted = self.check_for_drift and checksum(site) != (totals.documents, totals.checksum)
        lease.disturbed |= self.must_recount or drifted or totals.documents < 0
        if not lease.disturbed:
            histograms.add(site, deltas, lease.hold)
        now = position(site, WRITE_PATIENCE)
        # If every write since the marks was ours, `sync` need not read those documents again.
        marks = now.latest if now.writes_since(self.marks) == self.own_writes else self.marks

        def finish(state: State) -> State:
            changed = self.recounted or totals != before or bool(deltas)
            generation = lease.token if changed else state.generation
            return replace(
                state, totals=totals, marks=marks, generation=generation, allow_pipeline=self.allow_pipeline
            )

        while True:
            if lease.disturbed:
                lease.disturbed, self.recounted = False, True
                totals = self._recount()
            site.link.refresh(site.companion)
            if not lease.disturbed and lease.release(finish):
                return

    def _recount(self) -> Totals:
        self.site.link.refresh(self.site.index)
        cells, documents, digests = recount(self.site)
        counted = histograms.by_token(cells)
        histograms.replace(self.site, counted, self._lease.hold)
        return Totals(documents, histograms.occurrences(counted), digests)


@contextmanager
def transaction(location: Location) -> Iterator[Transaction]:
    site = look(location)
    if not site.has_state:
        make_companion(site.link, site.index, site.state)
    lease = Lease(site.link, site.index)
    try:
        # Look again, since the writer before us may have mapped new fields while we waited.
        begun = Transaction(Site.of(describe(Location(site.link, site.index)), lease.state), lease)
        try:
            yield begun
        except RejectedError:
            begun.commit()
            raise
        begun.commit()
    finally:
        lease.abandon()
