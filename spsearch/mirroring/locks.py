"""The locks in a mirror's folder. The operating system releases them when their process dies.

Each is a filelock `ReadWriteLock`, which is a transaction on an empty SQLite file. Earlier releases lock a
sync in the same way, so they take turns with this one. A plain `FileLock` would not see their lock.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from filelock import ReadWriteLock, Timeout

from spsearch.errors import Error
from spsearch.mirroring.folder import Folder

SYNC = "sync.lock"  # Held for one sync.
FOLLOW = "follow.lock"  # Held by the one process of a bridge that keeps the mirror in step.
USE = "use.lock"  # Shared by the processes that search the mirror, and held alone to delete it.
_WAIT = 0.2  # Seconds between checks for a stop, while another process syncs.


class Stopped(Error):
    """A sync was told to stop. The next one goes on from there."""


class Lock:
    """Any thread may take or close it. Once closed, it can be taken again."""

    def __init__(self, folder: Folder, name: str, *, shared: bool = False) -> None:
        self._folder, self._path, self._shared = folder, folder.path / name, shared
        self._held: ReadWriteLock | None = None
        self._guard = threading.Lock()

    def take(self, wait: float = 0) -> bool:
        """Return whether it is held now."""
        with self._guard, self._folder.writing(), suppress(Timeout):
            if self._held is None:
                if not self._folder.path.is_dir():  # filelock would make the folder again.
                    raise self._folder.gone_error()
                if self._path.exists() and self._path.stat().st_size:  # Any content is damage.
                    os.truncate(self._path, 0)
                lock = ReadWriteLock(self._path, is_singleton=False)
                try:
                    (lock.acquire_read if self._shared else lock.acquire_write)(wait)
                except BaseException:
                    lock.close()  # Some versions of filelock keep its file open until then.
                    raise
                self._held = lock
        return self._held is not None

    def close(self) -> None:
        with self._guard:
            held, self._held = self._held, None
            if held:
                held.close()


def is_used(folder: Folder) -> bool:
    with closing(Lock(folder, USE)) as lock:
        return not lock.take()


def is_followed(folder: Folder) -> bool:
    """The lock is tried as a shared one, so that two processes that ask at once do not see each other."""
    with closing(Lock(folder, FOLLOW, shared=True)) as lock:
        return not lock.take()


@contextmanager
def syncing(folder: Folder, stop: threading.Event | None = None) -> Iterator[None]:
    """Wait until no other thread or process is syncing."""
    with closing(Lock(folder, SYNC)) as lock:
        while not lock.take(_WAIT):
            raise_if_stopped(stop)
        yield


def raise_if_stopped(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped("The sync was stopped. Sync again to go on.")
