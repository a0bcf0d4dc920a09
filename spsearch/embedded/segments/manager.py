"""Opens the snapshot of SQLite's latest state, and merges recent changes into the segment file."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from sqlite3 import Connection

from spsearch.embedded.segments import segment, segment_file
from spsearch.embedded.segments.segment import Segment, rebuild
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import tables
from spsearch.embedded.storage.database import Database
from spsearch.errors import StorageError

# A merge is due once the changes exceed both 256 and 1/32 of the base. Each new snapshot rebuilds the recent
# segment, so it costs at most 1/32 of a merge, while merges cost at most 32 documents for each change.
_FEW_CHANGES = 256
_BASE_TO_CHANGES = 32

_log = logging.getLogger("spsearch")


@dataclass(frozen=True)
class Pinned:
    """A snapshot, with an open transaction that sees the same state. See refresher.py."""

    connection: Connection
    snapshot: Snapshot
    warmed: object
    """What was built for the snapshot's searches. This reference keeps it alive."""
    lock: threading.Lock = field(default_factory=threading.Lock)


class SnapshotManager:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._latest: Snapshot | None = None
        self._loaded: tuple[str | None, Segment] = (None, segment.empty())
        self.pinned: Pinned | None = None

    @contextmanager
    def reading(self) -> Iterator[tuple[Connection, Snapshot]]:
        """As `latest`, but use the pinned snapshot, if there is one, rather than wait for a newer one."""
        pinned = self.pinned
        with self._database.reading() as connection:
            if pinned is None:
                yield connection, self._advance(connection)
            elif tables.state(connection) == pinned.snapshot.state:
                yield connection, pinned.snapshot
            else:
                with pinned.lock:  # Python's sqlite3 is not safe when threads use one connection at once.
                    yield pinned.connection, pinned.snapshot

    @contextmanager
    def latest(self) -> Iterator[tuple[Connection, Snapshot]]:
        """Yield a transaction, and the snapshot of exactly the state that it sees."""
        with self._database.reading() as connection:
            yield connection, self._advance(connection)

    def merge_if_due(self, *, wait: bool = True) -> bool:
        """Write a new segment file if this one is damaged or far behind. A failure costs only speed."""
        try:
            with self._database.writing(wait=wait) as connection:
                base = self._base(tables.state(connection).segment)
                if base is not None and not _is_far_behind(base, connection):
                    return False
                merged = rebuild(base or self._loaded[1], connection, 0)
                tables.record_merge(connection, segment_file.save(merged, self._database.folder))
            with self._database.writing(wait=wait) as connection:  # Its lock keeps other merges out.
                segment_file.remove_all_but(self._database.folder, tables.state(connection).segment)
        except (OSError, StorageError) as error:
            level = logging.WARNING if wait else logging.INFO
            _log.log(level, "The search arrays of %s could not be saved: %s", self._database.name, error)
            return False
        return True

    def clear(self) -> None:
        self.pinned, self._latest, self._loaded = None, None, (None, segment.empty())

    def _advance(self, connection: Connection) -> Snapshot:
        with self._lock:  # A transaction's state is fixed by its first read, so snapshots only move forward.
            latest, state = self._latest, tables.state(connection)
            if latest is not None and latest.state == state:
                return latest
            if latest is not None and latest.state.segment == state.segment:
                base, recent = latest.segments
            else:
                found = self._base(state.segment)
                if found is None:  # The file is damaged, was replaced a moment ago, or cannot be opened now.
                    self.merge_if_due(wait=False)
                    connection.rollback()
                    connection.execute("BEGIN")
                    state = tables.state(connection)
                    found = self._base(state.segment)
                base = found or rebuild(self._loaded[1], connection, 0)  # Without a file, merge in memory.
                recent = segment.empty(base.last_key)
            recent = rebuild(recent, connection, base.last_key)
            self._latest = Snapshot(state, base, tables.removed_keys(connection), recent)
            return self._latest

    def _base(self, checksum: str | None) -> Segment | None:
        """Return the segment with this checksum, or None if its file cannot be used."""
        loaded_checksum, base = self._loaded
        if checksum == loaded_checksum:
            return base
        found = segment_file.load(self._database.folder, checksum) if checksum else segment.empty()
        if found is not None:
            self._loaded = (checksum, found)
        return found


def _is_far_behind(base: Segment, connection: Connection) -> bool:
    changes = tables.last_key(connection) - base.last_key + len(tables.removed_keys(connection))
    return changes > max(_FEW_CHANGES, len(base.keys) // _BASE_TO_CHANGES)
