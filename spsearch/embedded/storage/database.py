"""The SQLite file: its format, its connections and its transactions."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import orjson

from spsearch.errors import NotFoundError, StorageError, UsageError
from spsearch.model.settings import Settings

FORMAT = 3
"""The newest. A new folder has the earliest format, from 2 on, that holds its settings."""
FILE = "index.sqlite"
WRITER_WAIT = 120.0
"""Seconds that a writer waits for another. Only the merge after a load of millions takes longer."""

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
_MAPPED = "PRAGMA mmap_size = 1073741824"  # Bytes. It spares a read for each hit.
_REMEDIES = {
    sqlite3.SQLITE_BUSY: "is being written by another process or thread. Try again when that has finished",
    sqlite3.SQLITE_READONLY: "is read-only. Make the folder writable, or copy it",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened. Check the folder and its permissions",
    sqlite3.SQLITE_FULL: "is on a full disk. Free some space and try again; earlier writes are safe",
    sqlite3.SQLITE_IOERR: "cannot be read or written. Check the disk and its free space",
}


class Database:
    """An index's SQLite file. Each transaction borrows a connection, so threads never share one."""

    def __init__(self, folder: Path) -> None:
        self.name = str(folder)
        self.folder = folder.resolve()
        self._idle: dict[int, list[sqlite3.Connection]] = {}  # By process: one must not cross a fork.
        self._closed = False
        self.format = FORMAT
        """A folder stays in the format that it was made in, until its settings need a later one."""

    def create(self, settings: Settings) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(self.folder.iterdir()):
                raise FileExistsError
            (self.folder / FILE).touch(exist_ok=False)  # Of two creators, one wins here.
        except FileExistsError:
            raise StorageError(
                f"{self.name} already exists and is not an empty folder. Open it, or choose another name."
            ) from None
        except OSError as error:
            raise StorageError(f"{self.name} cannot be made ({error.strerror}). Check the path.") from error
        try:
            with closing(self._connect()) as connection:
                connection.executescript(_SCHEMA)
                connection.execute(f"PRAGMA user_version = {max(settings.format, 2)}")
                stored = orjson.dumps(settings.to_json())
                connection.execute("INSERT INTO state VALUES (?, 0, NULL)", (stored,))
                connection.commit()
        except sqlite3.Error as error:
            for made in self.folder.glob(f"{FILE}*"):
                made.unlink()
            raise self._explained(error) from error

    def settings(self) -> Settings:
        """Check that the folder is an index in a known format, and return its settings."""
        foreign = StorageError(f"{self.name} is not a spsearch index. Give an index's folder, or a new one.")
        try:
            if not self.folder.exists() or (self.folder.is_dir() and not any(self.folder.iterdir())):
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
            return Settings.from_json(
                orjson.loads(connection.execute("SELECT settings FROM state").fetchone()[0])
            )

    def store(self, settings: Settings) -> None:
        with self.writing() as connection:
            needed = max(connection.execute("PRAGMA user_version").fetchone()[0], settings.format)
            connection.execute(f"PRAGMA user_version = {needed}")
            connection.execute("UPDATE state SET settings = ?", (orjson.dumps(settings.to_json()),))
        self.format = needed

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Everything read inside comes from the moment of the first read."""
        with self._borrowed() as connection:
            connection.execute("BEGIN")
            yield connection

    @contextmanager
    def writing(self, *, wait: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on disk at the end. One writer at a time, across processes."""
        with self._borrowed() as connection:
            connection.execute(f"PRAGMA busy_timeout = {int(WRITER_WAIT * 1000 * wait)}")
            try:
                connection.execute("BEGIN IMMEDIATE")
            finally:
                connection.execute(f"PRAGMA busy_timeout = {int(WRITER_WAIT * 1000)}")
            # A load or a merge reads each page once, and a map would keep them all in this process.
            connection.execute("PRAGMA mmap_size = 0")
            try:
                yield connection
                connection.commit()
            finally:
                connection.rollback()
                connection.execute(_MAPPED)

    def close(self) -> None:
        self._closed = True
        for connection in self._idle.pop(os.getpid(), ()):
            connection.close()

    @contextmanager
    def _borrowed(self) -> Iterator[sqlite3.Connection]:
        if self._closed:
            raise UsageError(f"{self.name} is closed. Open it again.")
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            try:
                connection = idle.pop()
            except IndexError:
                connection = self._connect()
            try:
                yield connection
            finally:
                connection.rollback()
                connection.close() if self._closed else idle.append(connection)
        except (sqlite3.Error, orjson.JSONDecodeError) as error:
            raise self._explained(error) from error

    def _connect(self) -> sqlite3.Connection:
        path = self.folder / FILE
        # SQLite reads through a log beside the file. Where it cannot make one, and none is there, there
        # is no writer either, and it can be told so.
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

    def _explained(self, error: Exception) -> StorageError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        damaged = f"is damaged or is not a spsearch index. Restore {FILE} from a backup, or index again"
        state, remedy = _REMEDIES.get(code, damaged).split(". ")
        return StorageError(f"{self.name} {state} ({error}). {remedy}.")
