"""Opens new snapshots in the background, as Lucene's SearcherManager does, so that no search waits for one.

A search reads its hits' ids from SQLite, so an old snapshot is usable only with a transaction that still
sees its state. That pair is a `Pinned`. An open transaction keeps SQLite from reusing its write-ahead log,
so the pin is renewed several times a second, and is given up while the log is long.
"""

import logging
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from sqlite3 import Connection

from spsearch.embedded.segments.manager import Pinned, SnapshotManager
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage.database import Database

_INTERVAL = 0.1  # Seconds. A poll that finds no change takes a thousandth of that.
_LONG_LOG = 4096  # Pages, which make 64 MB.

_log = logging.getLogger("spsearch")


class Refresher:
    def __init__(
        self, database: Database, snapshots: SnapshotManager, warm: Callable[[Connection, Snapshot], object]
    ) -> None:
        """Poll until the database is closed. `warm` builds and returns what searches need of a snapshot."""
        self._database, self._snapshots, self._warm = database, snapshots, warm
        self._lock = threading.Lock()
        threading.Thread(target=self._poll, name="spsearch-refresh", daemon=True).start()

    def refresh(self) -> None:
        with self._lock, ExitStack() as stack:
            pinned = None  # After a failure, searches open their own snapshots, and so report any error.
            try:
                if self._database.checkpoint() <= _LONG_LOG:
                    connection, snapshot = stack.enter_context(self._snapshots.latest())
                    pinned = Pinned(connection, snapshot, self._warm(connection, snapshot))
                    weakref.finalize(pinned, stack.pop_all().close)  # When its last search has ended.
            finally:
                self._snapshots.pinned = None if self._database.closed else pinned

    def _poll(self) -> None:
        spent = 0.0
        while not self._database.closed:
            time.sleep(max(_INTERVAL, spent))  # Under steady writes, this uses at most half a core.
            began = time.thread_time()
            try:
                self.refresh()
            except Exception as error:
                _log.debug("%s could not be refreshed: %s", self._database.name, error)
            spent = time.thread_time() - began
