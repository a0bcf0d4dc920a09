"""Two tables that record which file each document came from. They are created when first needed."""

from collections.abc import Collection, Iterator, Sequence
from sqlite3 import Connection

from spsearch.embedded.storage.database import Database
from spsearch.embedded.storage.rows import Row, blob
from spsearch.embedded.storage.tables import select_in
from spsearch.model.origins import Origin

# The triggers keep the tables correct even when an older release deletes or replaces a document.
_SCHEMA = (
    """CREATE TABLE files (
        number INTEGER PRIMARY KEY, path TEXT, depth INTEGER, stamp TEXT, UNIQUE (path, depth, stamp)
    )""",
    "CREATE TABLE origins (id BLOB PRIMARY KEY, file INTEGER, digest TEXT, total INTEGER) WITHOUT ROWID",
    "CREATE INDEX origins_by_file ON origins (file)",
    """CREATE TRIGGER forget_origin AFTER DELETE ON documents BEGIN
        DELETE FROM origins WHERE id = old.id;
    END""",
    """CREATE TRIGGER forget_file AFTER DELETE ON origins BEGIN
        DELETE FROM files WHERE number = old.file
            AND NOT EXISTS (SELECT 1 FROM origins WHERE file = old.file);
    END""",
)
_SELECT = (
    "SELECT CAST(id AS TEXT), path, depth, stamp, digest, total FROM files JOIN origins ON file = number"
)


class EmbeddedOrigins:
    def __init__(self, database: Database) -> None:
        self._database = database

    def prepare(self) -> None:
        """Nothing to do: `put` makes the tables."""

    def at(self, path: str) -> Iterator[tuple[str, Origin]]:
        below = path.rstrip("/")
        with self._database.reading() as connection:
            if _exist(connection):
                query = f"{_SELECT} WHERE path = ? OR (path > ? AND path < ?)"  # 0 follows / in ASCII.
                for row in connection.execute(query, (path, f"{below}/", f"{below}0")):
                    yield row[0], Origin._make(row[1:])

    def of(self, ids: Collection[str]) -> dict[str, Origin]:
        with self._database.reading() as connection:
            found = select_in(connection, f"{_SELECT} WHERE id", map(blob, ids)) if _exist(connection) else ()
            return {row[0]: Origin._make(row[1:]) for row in found}


def put(connection: Connection, written: Sequence[Row]) -> None:
    """Record the origins of the rows that this transaction has just written. Of each id, the last counts."""
    latest = {row.id: row.origin for row in written}
    known = [(id, origin) for id, origin in latest.items() if origin]
    if not known:
        return
    for statement in () if _exist(connection) else _SCHEMA:
        connection.execute(statement)
    numbers = {}
    for file in dict.fromkeys(origin[:3] for _, origin in known):
        connection.execute("INSERT OR IGNORE INTO files VALUES (NULL, ?, ?, ?)", file)
        query = "SELECT number FROM files WHERE (path, depth, stamp) = (?, ?, ?)"
        numbers[file] = connection.execute(query, file).fetchone()[0]
    rows = [(id, numbers[origin[:3]], origin.digest, origin.total) for id, origin in known]
    connection.executemany("INSERT INTO origins VALUES (?, ?, ?, ?)", rows)


def _exist(connection: Connection) -> bool:
    return connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'origins'").fetchone() is not None
