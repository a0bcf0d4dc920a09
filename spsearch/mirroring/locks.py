"""The locks in a mirror's folder. The operating system releases them when their process dies."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Literal

from filelock import ReadWriteLock, Timeout

from spsearch.errors import Error
from spsearch.mirroring.folder import FOLLOW_LOCK, SYNC_LOCK, USE_LOCK, Folder, FolderGoneError

_WAIT = 0.2  # Seconds between checks for a stop, while another process syncs.


class Stopped(Error):
    """A sync was told to stop. The next one goes on from there."""


def check(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped("The sync was stopped. Sync again to go on.")


@contextmanager
def syncing(folder: Folder, stop: threading.Event | None = None) -> Iterator[None]:
    """Wait until no other thread or process is syncing."""
    while not (lock := _take(folder, SYNC_LOCK, "write", _WAIT)):
        check(stop)
    with closing(lock):
        yield


@contextmanager
def unused(folder: Folder) -> Iterator[bool]:
    """Yield whether no process is using the mirror. If so, none can start to until the block ends."""
    with ExitStack() as stack:
        if lock := _take(folder, USE_LOCK, "write"):
            stack.callback(lock.close)
        yield lock is not None


def is_followed(folder: Folder) -> bool:
    with closing(Claim.to_follow(folder)) as claim:
        return not claim.take()


class Claim:
    """A lock that a process keeps for a long time, and never waits for. Any thread may take or close it."""

    def __init__(self, folder: Folder, name: str, mode: Literal["read", "write"]) -> None:
        self._folder, self._name, self._mode = folder, name, mode
        self._lock: ReadWriteLock | None = None
        self._guard = threading.Lock()

    @classmethod
    def to_follow(cls, folder: Folder) -> "Claim":
        """Only one process holds this at a time. It keeps the mirror in step, and the others only read."""
        return cls(folder, FOLLOW_LOCK, "write")

    @classmethod
    def to_use(cls, folder: Folder) -> "Claim":
        """Any number of processes hold this. While one does, no other deletes the mirror."""
        return cls(folder, USE_LOCK, "read")

    def take(self) -> bool:
        """Return whether this process holds it now."""
        with self._guard:
            self._lock = self._lock or _take(self._folder, self._name, self._mode)
            return self._lock is not None

    def close(self) -> None:
        """Let it go. It can be taken again."""
        with self._guard:
            lock, self._lock = self._lock, None
            if lock:
                lock.close()


def _take(folder: Folder, name: str, mode: Literal["read", "write"], wait: float = 0) -> ReadWriteLock | None:
    """Return the lock, or None if another holds it.

    A `ReadWriteLock` is a transaction on an empty SQLite file. Earlier releases lock a sync in the same way,
    so they take turns with this one. A plain `FileLock` would not see their lock.
    """
    path = folder.path / name
    with folder.writing():
        if not folder.path.is_dir():  # Taking the lock would make the folder again.
            raise FolderGoneError(f"{folder.name} was removed while it was open. Mirror again.")
        with suppress(FileNotFoundError):
            if path.stat().st_size:  # Nothing is ever written to it, so any content is damage.
                os.truncate(path, 0)
        with suppress(Timeout):
            lock = ReadWriteLock(path, is_singleton=False)
            (lock.acquire_read if mode == "read" else lock.acquire_write)(wait)
            return lock
    return None
