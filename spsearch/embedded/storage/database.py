"""The SQLite file: its format, its connections and its transactions."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import orjson

from spsearch.errors import DamagedError, NotFoundError, StorageError, UsageError
from spsearch.model.settings import Settings

FORMAT = 3
"""The newest format. A new folder has the earliest format, from 2 on, that holds its settings."""
FILE = "index.sqlite"
WRITER_WAIT = 120.0
"""Seconds that a writer waits for another. Only a merge of millions of documents takes longer."""

_CONNECTION_WAIT = 10.0  # Seconds that a thread waits for a connection when it cannot open one.
_APPLICATION = int.from_bytes(b"SpSe")
_SCHEMA = f"""
PRAGMA page_size = 16384;  -- Several documents fit in a page, so few spill into overflow pages.
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE state (settings BLOB NOT NULL, generation INTEGER NOT NULL, segment TEXT);
-- A key is never used twice, so the documents that a segment lacks are those past its last key.
CREATE TABLE documents (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    id BLOB NOT NULL UNIQUE,
    document BLOB NOT NULL,  -- JSON.
    terms TEXT NOT NULL,  -- With a space between them.
    counts BLOB NOT NULL  -- A JSON array, in the same order. If it is empty, `document` packs all three.
);
CREATE TABLE tags (tag BLOB, key INTEGER, PRIMARY KEY (tag, key)) WITHOUT ROWID;
CREATE TABLE removed (key INTEGER PRIMARY KEY);  -- Since the segment was written.
"""
_MAPPED = "PRAGMA mmap_size = 1073741824"  # Bytes. Mapping the file saves a system call for each hit.
_REMEDIES = {
    sqlite3.SQLITE_BUSY: "is being written by another process or thread. Try again when that has finished",
    sqlite3.SQLITE_READONLY: "is read-only. Make the folder writable, or copy it",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened. Check its permissions, and the limit on open files",
    sqlite3.SQLITE_FULL: "is on a full disk. Free some space and try again; earlier writes are safe",
    sqlite3.SQLITE_IOERR: "cannot be read or written. Check the disk and its free space",
}


class Database:
    """An index's SQLite file. Each transaction borrows a connection, so threads never share one."""

    def __init__(self, folder: Path) -> None:
        self.name = str(folder)
        self.folder = folder.resolve()
        # The idle connections, by process id, because a connection must not be used across a fork.
        self._pools: dict[int, list[sqlite3.Connection]] = {}
        self.closed = False
        self.format = FORMAT
        """A folder stays in the format that it was made in, until its settings need a later one."""

    def create(self, settings: Settings) -> None:
        taken = StorageError(
            f"{self.name} already exists and is not an empty folder. Open it, or choose another name."
        )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not self._is_vacant():
                raise taken
            (self.folder / FILE).touch()
        except (FileExistsError, DamagedError):
            raise taken from None
        except OSError as error:
            raise StorageError(f"{self.name} cannot be made ({error.strerror}). Check the path.") from error
        try:
            with closing(self._connect()) as connection:
                connection.executescript(_SCHEMA)
                connection.execute(f"PRAGMA user_version = {max(settings.format, 2)}")
                stored = orjson.dumps(settings.to_json())
                connection.execute("INSERT INTO state VALUES (?, 0, NULL)", (stored,))
                connection.commit()
        except sqlite3.Error as error:  # If the tables exist, another creator was quicker.
            raise (taken if "already exists" in str(error) else self._translated(error)) from error

    def settings(self) -> Settings:
        """Check that the folder is an index in a known format, and return its settings."""
        foreign = DamagedError(f"{self.name} is not a spsearch index. Give an index's folder, or a new one.")
        try:
            if not self.folder.exists() or (self.folder.is_dir() and self._is_vacant()):
                raise NotFoundError(f"There is no index at {self.name}. Check the path, or create it.")
            if not (self.folder / FILE).is_file():
                raise foreign
        except OSError as error:
            raise StorageError(f"{self.name} cannot be read ({error.strerror}). Check the path.") from error
        with self.reading() as connection:
            if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise foreign
            self.format = found = connection.execute("PRAGMA user_version").fetchone()[0]
            if found > FORMAT:
                raise StorageError(
                    f"{self.name} has format {found}, and this spsearch reads up to {FORMAT}. Upgrade it."
                )
            return _stored_settings(connection)

    def store(self, settings: Settings) -> None:
        self.update(lambda _: settings)

    def update(self, change: Callable[[Settings], Settings]) -> Settings:
        """Read and replace the settings in one transaction, so that no other process's change is lost."""
        with self.writing() as connection:
            settings = change(_stored_settings(connection))
            needed = max(connection.execute("PRAGMA user_version").fetchone()[0], settings.format)
            connection.execute(f"PRAGMA user_version = {needed}")
            connection.execute("UPDATE state SET settings = ?", (orjson.dumps(settings.to_json()),))
        self.format = needed
        return settings

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A transaction that sees the database as it was at its first read."""
        with self._borrowed() as connection:
            connection.execute("BEGIN")
            yield connection

    @contextmanager
    def writing(self, *, wait: bool = True) -> Iterator[sqlite3.Connection]:
        """An atomic, durable transaction. There is one writer at a time, across all processes."""
        with self._borrowed(wait) as connection:
            connection.execute(f"PRAGMA busy_timeout = {int(WRITER_WAIT * 1000 * wait)}")
            try:
                connection.execute("BEGIN IMMEDIATE")
            finally:
                connection.execute(f"PRAGMA busy_timeout = {int(WRITER_WAIT * 1000)}")
            # A load or a merge reads each page once, and mapped pages would count as this process's memory.
            connection.execute("PRAGMA mmap_size = 0")
            try:
                yield connection
                connection.commit()
            finally:
                connection.rollback()
                connection.execute(_MAPPED)

    def checkpoint(self) -> int:
        """Copy the write-ahead log into the database. Return its pages, or 0 if all of them were copied."""
        with self._borrowed() as connection:
            _, pages, copied = connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        return 0 if pages == copied else int(pages)

    def close(self) -> None:
        self.closed = True
        for connection in self._pools.pop(os.getpid(), ()):
            connection.close()

    def _is_vacant(self) -> bool:
        """Whether the folder is empty, or holds only the database that an interrupted `create` leaves."""
        names = {path.name for path in self.folder.iterdir()}
        if FILE not in names or not names <= {FILE + suffix for suffix in ("", "-wal", "-shm", "-journal")}:
            return not names
        with self.reading() as connection:
            return connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None

    @contextmanager
    def _borrowed(self, wait: bool = True) -> Iterator[sqlite3.Connection]:
        if self.closed:
            raise UsageError(f"{self.name} is closed. Open it again.")
        try:
            connection = self._take(_CONNECTION_WAIT if wait else 0)
            try:
                yield connection
            finally:
                connection.rollback()
                if self.closed:
                    connection.close()
                else:
                    self._pools.setdefault(os.getpid(), []).append(connection)
        except (sqlite3.Error, orjson.JSONDecodeError, UnicodeDecodeError) as error:
            raise self._translated(error) from error

    def _take(self, seconds: float) -> sqlite3.Connection:
        """Take an idle connection or open one. If no file can be opened, wait for one that is in use."""
        deadline = time.monotonic() + seconds
        while True:
            with suppress(KeyError, IndexError):
                return self._pools[os.getpid()].pop()
            try:
                return self._connect()
            except sqlite3.OperationalError:
                if time.monotonic() >= deadline or os.getpid() not in self._pools or self._is_missing():
                    raise
            time.sleep(0.005)

    def _connect(self) -> sqlite3.Connection:
        path = self.folder / FILE
        # Even a reader needs the write-ahead log. If the folder is read-only and has none, nobody is
        # writing, so the database can be opened as immutable, which needs no log.
        logged = os.access(self.folder, os.W_OK) or path.with_name(f"{FILE}-wal").exists()
        uri = f"{path.as_uri()}?{'mode=rw' if logged else 'immutable=1'}"
        connection = sqlite3.connect(
            uri, WRITER_WAIT, isolation_level=None, check_same_thread=False, uri=True
        )
        try:
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA cache_size = -32768")  # KiB, enough for the pages of one batch.
            connection.execute(_MAPPED)
            connection.execute("PRAGMA journal_size_limit = 67108864")  # Bytes of log kept for reuse.
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def _is_missing(self) -> bool:
        try:
            (self.folder / FILE).stat()
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False

    def _translated(self, error: Exception) -> StorageError:
        """Return the error for the user. It is a `DamagedError` only if the failure proves damage."""
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        # An error with no code comes from decoding what was read.
        malformed = not code and not isinstance(error, sqlite3.ProgrammingError | sqlite3.InterfaceError)
        missing = str(error).startswith("no such ") or (
            code == sqlite3.SQLITE_CANTOPEN and self._is_missing()
        )
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or malformed or missing:
            return DamagedError(
                f"{self.name} is damaged or is not a spsearch index ({error}). "
                f"Restore {FILE} from a backup, or index again."
            )
        state, remedy = _REMEDIES.get(code, _REMEDIES[sqlite3.SQLITE_IOERR]).split(". ")
        return StorageError(f"{self.name} {state} ({error}). {remedy}.")


def _stored_settings(connection: sqlite3.Connection) -> Settings:
    (stored,) = connection.execute("SELECT (SELECT settings FROM state)").fetchone()  # NULL if it is lost.
    return Settings.from_json(orjson.loads(stored))
