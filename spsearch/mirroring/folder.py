"""A mirror's folder: what it follows, which copy answers, and who may sync it now.

A copy is a whole folder of the embedded engine. There is one, and a second while it is being replaced.
"""

import os
import shutil
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import orjson

from spsearch.errors import Error, NotFoundError, StorageError

FILE = "mirror.json"
FORMAT = 2
_LOCK, _LOOKED, _DRAFT, _COPY = "sync.lock", "looked", "draft", "copy-"
_LOCK_POLL = 0.2  # Seconds between checks for a stop, while another process syncs.


class Stopped(Error):
    """A sync was told to stop. The next one goes on from there."""


class Source(NamedTuple):
    address: str
    """The cluster's URL, which has no credentials."""
    name: str

    def __str__(self) -> str:
        return f"{self.address}/{self.name}"


class Pointer(NamedTuple):
    source: Source
    made: str
    """Tells this mirror from one that had the folder before."""
    copy: int
    """The number of the one that answers."""

    @classmethod
    def new(cls, source: Source, copy: int = 1) -> "Pointer":
        return cls(source, uuid.uuid4().hex, copy)


def is_mirror(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(Path(path, FILE))  # noqa: PTH113  # Unlike pathlib's, it never raises.


class Folder:
    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path.resolve()
        self._file = self.path / FILE

    def make(self) -> None:
        """Take a new or empty folder, or one whose making was interrupted, and close it to other users."""
        taken = StorageError(f"{self.name} exists and is not a mirror. Give a new or empty folder.")
        with self.explaining():
            if self.path.is_file():
                raise taken
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            ours = {FILE, _LOCK, f"{_LOCK}-journal", _LOOKED, _DRAFT, f"{FILE}.{_DRAFT}", f"{_COPY}1"}
            found = {each.name for each in self.path.iterdir()}
            if found and not (_LOCK in found and found <= ours):
                raise taken
            self.path.chmod(0o700)

    def read(self) -> Pointer:
        try:
            stored = orjson.loads(self._file.read_bytes())
            if stored["format"] > FORMAT:
                raise StorageError(
                    f"{self.name} has format {stored['format']}, and this spsearch reads up to {FORMAT}. "
                    "Upgrade it."
                )
            return Pointer(Source(stored["address"], stored["name"]), stored["made"], int(stored["copy"]))
        except FileNotFoundError:
            raise NotFoundError(f"There is no mirror at {self.name}. Make it with spsearch mirror.") from None
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise StorageError(
                f"{self.name} has an unreadable {FILE} ({error}). Delete the folder, and mirror again."
            ) from None

    def write(self, pointer: Pointer) -> None:
        """Every open handle, in any process, moves to that copy at its next call."""
        draft = self.path / f"{FILE}.{_DRAFT}"
        stored = {"format": FORMAT, **pointer.source._asdict(), "made": pointer.made, "copy": pointer.copy}
        with self.explaining():
            with draft.open("wb") as file:
                file.write(orjson.dumps(stored))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._file)
            if os.name == "posix":  # Or a power cut could leave it naming a copy that is removed next.
                descriptor = os.open(self.path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    def copy(self, number: int) -> Path:
        return self.path / f"{_COPY}{number}"

    @contextmanager
    def drafting(self, number: int) -> Iterator[Path]:
        """Yield an empty folder that becomes the copy, so that no copy is ever half made."""
        draft = self.path / _DRAFT
        with self.explaining():
            for stale in (draft, self.copy(number)):
                shutil.rmtree(stale, ignore_errors=True)
            draft.mkdir()
            yield draft
            draft.rename(self.copy(number))

    def keep_only(self, *numbers: int) -> None:
        """A copy is renamed before it is deleted, so that none is ever half gone."""
        draft = self.path / _DRAFT
        for found in set(self.path.glob(f"{_COPY}*")) - set(map(self.copy, numbers)):
            shutil.rmtree(draft, ignore_errors=True)
            with suppress(OSError):  # On Windows another process has it open. The next sync tries again.
                found.rename(draft)
        shutil.rmtree(draft, ignore_errors=True)

    @contextmanager
    def locked(self, stop: threading.Event | None = None) -> Iterator[None]:
        """One sync at a time. SQLite's lock holds between threads too, and ends with a killed process."""
        with self.explaining():
            lock = sqlite3.connect(self.path / _LOCK, _LOCK_POLL, isolation_level=None)
        with closing(lock):
            with self.explaining():
                while not _took(lock):
                    check(stop)
            yield

    def note_poll(self, began: float) -> None:
        with self.explaining():
            (self.path / _LOOKED).touch()
            os.utime(self.path / _LOOKED, (began, began))

    def lag(self) -> float | None:
        try:
            return max(0.0, time.time() - (self.path / _LOOKED).stat().st_mtime)
        except FileNotFoundError:
            return None

    def bytes(self) -> int:
        size = 0
        for parent, _, names in os.walk(self.path):
            for name in names:
                with suppress(FileNotFoundError):  # A merge or a swap has just removed it.
                    size += Path(parent, name).stat().st_size
        return size

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise StorageError(
                f"{self.name} cannot be written ({cause}). Check the path, its permissions and the disk."
            ) from error


def check(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Stopped("The sync was stopped. Sync again to go on.")


def _took(lock: sqlite3.Connection) -> bool:
    try:
        lock.execute("PRAGMA journal_mode = MEMORY")  # Nothing is ever written.
        lock.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True
