"""Keeps a snapshot in step with SQLite, and the segment file from falling far behind it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from sqlite3 import Connection

from spsearch.embedded.segments import segment, segment_file
from spsearch.embedded.segments.segment import Segment, caught_up
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import tables
from spsearch.embedded.storage.database import Database
from spsearch.errors import StorageError

# Merge once the changes pass both limits. A refresh rebuilds the recent segment and a merge rebuilds
# everything, so this share caps a refresh at 1/32 of a merge, and merging at 32 passes for each document.
_FEW_CHANGES = 256
_SHARE = 32

_log = logging.getLogger("spsearch")


class Snapshots:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._latest: Snapshot | None = None
        self._loaded: tuple[str | None, Segment] = (None, segment.empty())

    @contextmanager
    def reading(self) -> Iterator[tuple[Connection, Snapshot]]:
        """Yield a transaction, and the snapshot of the very moment that it sees."""
        with self._database.reading() as connection:
            with self._lock:  # The first read fixes the moment, so under the lock snapshots only advance.
                snapshot = self._advance(connection)
            yield connection, snapshot

    def merge_if_due(self, *, wait: bool = True) -> bool:
        """Write a new segment file if this one is damaged or far behind. Failing to costs only speed."""
        try:
            with self._database.writing(wait=wait) as connection:
                base = self._base(tables.state(connection).segment)
                if base is not None:
                    changes = (
                        tables.last_key(connection) - base.last_key + len(tables.removed_keys(connection))
                    )
                    if changes <= max(_FEW_CHANGES, len(base.keys) // _SHARE):
                        return False
                checksum = segment_file.save(
                    caught_up(base or segment.empty(), connection, 0), self._database.folder
                )
                tables.adopt(connection, checksum)
            with self._database.writing(wait=wait) as connection:  # So that nobody is making a file.
                segment_file.remove_all_but(self._database.folder, tables.state(connection).segment)
        except (OSError, StorageError) as error:
            level = logging.WARNING if wait else logging.INFO
            _log.log(level, "The search arrays of %s could not be saved: %s", self._database.name, error)
            return False
        return True

    def forget(self) -> None:
        self._latest, self._loaded = None, (None, segment.empty())

    def _advance(self, connection: Connection) -> Snapshot:
        latest, state = self._latest, tables.state(connection)
        if latest is not None and latest.state == state:
            return latest
        if latest is not None and latest.state.segment == state.segment:
            base, recent = latest.segments
        else:
            found = self._base(state.segment)
            if found is None:  # Damaged, or replaced a moment ago.
                self.merge_if_due(wait=False)
                connection.rollback()
                connection.execute("BEGIN")
                state = tables.state(connection)
                found = self._base(state.segment)
            base = found or segment.empty()  # With no file, every document is recent.
            recent = segment.empty(base.last_key)
        recent = caught_up(recent, connection, base.last_key)
        self._latest = Snapshot(state, base, tables.removed_keys(connection), recent)
        return self._latest

    def _base(self, checksum: str | None) -> Segment | None:
        name, base = self._loaded
        if checksum == name:
            return base
        found = segment_file.load(self._database.folder, checksum) if checksum else segment.empty()
        if found is not None:
            self._loaded = (checksum, found)
        return found
