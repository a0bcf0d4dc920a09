"""Which version of which document a copy holds. It changes in one transaction with the documents."""

import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from spsearch import embedded
from spsearch.embedded.storage.database import FILE
from spsearch.mirroring.ids import Place, suffixes
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.settings import Settings

_SCHEMA = """
BEGIN;
CREATE TABLE mirror_shards (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    edition TEXT NOT NULL,
    name TEXT NOT NULL,
    uuid TEXT NOT NULL,
    number INTEGER NOT NULL,
    whole INTEGER NOT NULL DEFAULT 0,  -- Whether its first copy has finished.
    documents INTEGER NOT NULL DEFAULT 0,
    total INTEGER NOT NULL DEFAULT 0  -- The sum of their sequence numbers.
);
CREATE TABLE mirror_entries (
    shard INTEGER,
    seq_no INTEGER,
    id BLOB NOT NULL,  -- The _id, in UTF-8.
    routing TEXT,
    suffix TEXT NOT NULL,  -- What makes it the document's id here.
    PRIMARY KEY (shard, seq_no)
) WITHOUT ROWID;
CREATE INDEX mirror_ids ON mirror_entries (id);
CREATE TRIGGER mirror_add AFTER INSERT ON mirror_entries BEGIN
    UPDATE mirror_shards SET documents = documents + 1, total = total + new.seq_no WHERE key = new.shard;
END;
CREATE TRIGGER mirror_remove AFTER DELETE ON mirror_entries BEGIN
    UPDATE mirror_shards SET documents = documents - 1, total = total - old.seq_no WHERE key = old.shard;
END;
COMMIT;
"""
_ENTRIES = (
    "SELECT shard, name, number, seq_no, id, routing, suffix "
    "FROM mirror_entries JOIN mirror_shards ON shard = key"
)
_PARAMETERS = 900  # SQLite before 3.32 takes 999 in a statement.

Digest = tuple[int, int]
"""How many documents there are, and the sum of their sequence numbers."""


class Shard(NamedTuple):
    key: int
    edition: str
    """Stands for everything that, if it changes, makes the index's documents useless. See `looking`."""
    name: str
    uuid: str
    number: int
    whole: bool


class Entry(NamedTuple):
    """One version of one document."""

    shard: int
    """The shard's key."""
    name: str
    number: int
    seq_no: int
    plain_id: str
    routing: str | None
    suffix: str = ""

    @property
    def id(self) -> str:
        return self.plain_id + self.suffix

    @property
    def place(self) -> Place:
        return Place(self.name, self.plain_id, self.routing)


class Ledger:
    """One copy. Only the holder of the folder's lock may change it."""

    def __init__(self, path: Path) -> None:
        self.engine = embedded.open(path)
        self._database = self.engine.database

    @staticmethod
    def create(path: Path, settings: Settings) -> None:
        with closing(embedded.create(path, settings)), closing(sqlite3.connect(path / FILE)) as connection:
            connection.executescript(_SCHEMA)

    def clone(self, path: Path) -> None:
        """The search arrays are left behind. The clone's first merge makes its own."""
        with self._database.reading() as connection, closing(sqlite3.connect(path / FILE)) as clone:
            connection.backup(clone)

    def shards(self) -> list[Shard]:
        rows = self._all("SELECT key, edition, name, uuid, number, whole FROM mirror_shards ORDER BY key")
        return [Shard(*row) for row in rows]

    def add_index(self, edition: str, name: str, uuid: str, shards: int) -> None:
        with self._database.writing() as connection:
            connection.executemany(
                "INSERT INTO mirror_shards (edition, name, uuid, number) VALUES (?, ?, ?, ?)",
                [(edition, name, uuid, number) for number in range(shards)],
            )

    def mark(self, editions: Collection[str], *, whole: bool) -> None:
        with self._database.writing() as connection:
            connection.executemany(
                "UPDATE mirror_shards SET whole = ? WHERE edition = ?", [(whole, each) for each in editions]
            )

    def remove_index(self, edition: str) -> None:
        """Its entries must have gone first."""
        with self._database.writing() as connection:
            connection.execute("DELETE FROM mirror_shards WHERE edition = ?", (edition,))

    def count(self) -> int:
        return int(self._all("SELECT total(documents) FROM mirror_shards")[0][0])

    def digest(self, shard: Shard) -> Digest:
        ((documents, total),) = self._all(
            "SELECT documents, total FROM mirror_shards WHERE key = ?", shard.key
        )
        return documents, total

    def last(self, shard: Shard) -> int:
        """The highest sequence number held, or -1."""
        found = self._all("SELECT max(seq_no) FROM mirror_entries WHERE shard = ?", shard.key)[0][0]
        return -1 if found is None else int(found)

    def digests(self, shard: Shard, spans: Iterable[range], width: int) -> dict[int, Digest]:
        """Return a digest for each `width` of sequence numbers that has any, by the first of them."""
        within = "FROM mirror_entries WHERE shard = ? AND seq_no >= ? AND seq_no < ?"
        found: dict[int, Digest] = {}
        with self._database.reading() as connection:
            for span in spans:
                if width == 1:
                    rows = connection.execute(f"SELECT seq_no {within}", (shard.key, span.start, span.stop))
                    found |= {seq_no: (1, seq_no) for (seq_no,) in rows}
                    continue
                for first in span[::width]:  # GROUP BY would sort every row first.
                    limits = shard.key, first, min(first + width, span.stop)
                    digest = connection.execute(f"SELECT count(*), sum(seq_no) {within}", limits).fetchone()
                    if digest[0]:
                        found[first] = digest
        return found

    def some(self, shard: Shard, most: int) -> list[Entry]:
        return list(map(_entry, self._all(f"{_ENTRIES} WHERE shard = ? LIMIT ?", shard.key, most)))

    def at(self, shard: Shard, seq_nos: Iterable[int]) -> list[Entry]:
        return list(self._entries(f"shard = {shard.key} AND seq_no", seq_nos))

    def holders(self, plain_ids: Iterable[str]) -> dict[str, list[Entry]]:
        """Return every document that has each `_id`."""
        found = defaultdict(list)
        for entry in self._entries("id", map(_blob, set(plain_ids))):
            found[entry.plain_id].append(entry)
        return found

    def apply(self, written: Sequence[tuple[Entry, Record]] = (), gone: Collection[Entry] = ()) -> None:
        """Take in new versions and deletions, and rename the documents that share an `_id` with them."""
        records = dict(written)
        before = self.holders(entry.plain_id for entry in (*records, *gone))
        after = defaultdict(dict, {id: {entry.shard: entry for entry in held} for id, held in before.items()})
        for entry in gone:
            after[entry.plain_id].pop(entry.shard, None)
        for entry in records:
            after[entry.plain_id][entry.shard] = entry
        named = {
            entry: entry._replace(suffix=suffix)
            for id, held in after.items()
            for entry, suffix in zip(
                held.values(), suffixes(id, [(each.name, each.number) for each in held.values()]), strict=True
            )
        }
        changed = {old: new for old, new in named.items() if old in records or old != new}
        removed = [old for held in before.values() for old in held if old in changed or old not in named]
        renamed = self.engine.get([old.id for old in changed if old not in records])
        contents = [(new, records.get(old) or renamed[old.id]) for old, new in changed.items()]

        def also(connection: sqlite3.Connection) -> None:
            connection.executemany(
                "DELETE FROM mirror_entries WHERE shard = ? AND seq_no = ?",
                [(old.shard, old.seq_no) for old in removed],
            )
            connection.executemany(
                "INSERT INTO mirror_entries VALUES (?, ?, ?, ?, ?)",
                [(e.shard, e.seq_no, _blob(e.plain_id), e.routing, e.suffix) for e in changed.values()],
            )

        if contents or removed:
            rows = (Record(new.id, record.document, record.vector) for new, record in contents)
            self.engine.change(rows, [old.id for old in removed], also)

    def _entries(self, column: str, values: Iterable[Any]) -> Iterator[Entry]:
        with self._database.reading() as connection:
            for batch in batched(values, _PARAMETERS):
                query = f"{_ENTRIES} WHERE {column} IN ({','.join('?' * len(batch))})"
                yield from map(_entry, connection.execute(query, batch))

    def _all(self, query: str, *values: object) -> list[Any]:
        with self._database.reading() as connection:
            return connection.execute(query, values).fetchall()


def _entry(row: Any) -> Entry:
    shard, name, number, seq_no, id, routing, suffix = row
    return Entry(shard, name, number, seq_no, id.decode(), routing, suffix)


def _blob(text: str) -> bytes:
    return text.encode(errors="surrogatepass")  # Half a surrogate pair matches nothing that is stored.
