"""Which version of which document a copy holds. It changes in one transaction with the documents."""

import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from spsearch import embedded
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json
from spsearch.embedded.storage.database import FILE
from spsearch.embedded.storage.rows import blob
from spsearch.embedded.storage.tables import select_in
from spsearch.errors import DamagedError, NotFoundError
from spsearch.mirroring import filled, schema
from spsearch.mirroring.extraction import Extracted
from spsearch.mirroring.ids import DocumentRef, suffix
from spsearch.model.documents import Record
from spsearch.model.settings import Settings

_ENTRIES = (
    "SELECT shard, name, number, seq_no, id, routing, suffix "
    "FROM mirror_entries JOIN mirror_shards ON shard = key"
)
_STATE = "SELECT generation, settings, EXISTS (SELECT 1 FROM mirror_shards WHERE whole){} FROM state"
_UPGRADED_STATE = _STATE.format(", revision, unnoted > 0, searchable, mismatch") + ", mirror_state"

Digest = tuple[int, int]
"""How many documents there are, and the sum of their sequence numbers."""


class Shard(NamedTuple):
    key: int
    fingerprint: str
    """A hash that changes when the index must be copied again. See `shard_reader.poll`."""
    index_name: str
    uuid: str
    number: int
    is_copied: bool
    """Whether the first copy of its index has finished."""


class Entry(NamedTuple):
    """One version of one document."""

    shard: int
    """The shard's key."""
    index_name: str
    shard_number: int
    seq_no: int
    plain_id: str
    """The `_id` on the cluster."""
    routing: str | None
    suffix: str = ""

    @property
    def id(self) -> str:
        return self.plain_id + self.suffix

    @property
    def ref(self) -> DocumentRef:
        return DocumentRef(self.index_name, self.plain_id, self.routing)


class CopyState(NamedTuple):
    """What a copy says of itself. Any change to the copy, by any process, changes this."""

    generation: int
    """Raised by every change to the documents."""
    settings: bytes
    has_copied_index: bool
    revision: int = 0
    """Raised by every change to the shards or their descriptions, and when a field gets its first term."""
    fields_unknown: bool = True
    """Whether an earlier release, which does not record the fields with terms, has written documents."""
    searchable: bool = False
    """Whether the cluster has found any of the terms. It finds none that are masked for the mirror's user."""
    mismatch: str | None = None
    """How the number of documents differed from the cluster's own count, if it did at the last sync."""


class Ledger:
    """One copy: its embedded index, and the mirror's own tables. Changing documents takes the sync lock."""

    def __init__(self, path: Path) -> None:
        try:
            self.engine = embedded.open(path)
        except NotFoundError:
            raise DamagedError(f"{path} is missing.") from None
        self._database = self.engine.database
        self._is_upgraded = False
        self._settings: bytes | None = None

    @staticmethod
    def create(path: Path, settings: Settings) -> None:
        with closing(embedded.create(path, settings)) as engine, engine.database.writing() as connection:
            schema.create(connection)

    def upgrade(self) -> None:
        """Add the tables that a copy of an earlier release lacks. Call it before any other change."""
        if not self._has_new_tables():
            with self._database.writing() as connection:
                schema.upgrade(connection)

    def state(self) -> CopyState:
        """Also bring `engine.settings` up to date, since another process may have changed them."""
        state = CopyState(*self._all(_UPGRADED_STATE if self._has_new_tables() else _STATE.format(""))[0])
        if state.settings != self._settings:
            self.engine.settings, self._settings = self._database.settings(), state.settings
        return state

    def set_mismatch(self, mismatch: str | None) -> None:
        if self.state().mismatch != mismatch:
            self._write("UPDATE mirror_state SET mismatch = ?", [(mismatch,)])

    def descriptions(self) -> dict[str, Json | None]:
        """Return each index's description, by name. One that only an earlier release has synced has none."""
        stored = self._descriptions_by_fingerprint()
        return {shard.index_name: stored.get(shard.fingerprint) for shard in self.shards()}

    def store_descriptions(self, descriptions: Mapping[str, Json]) -> None:
        """Store those that have changed. They are given by fingerprint."""
        held = self._descriptions_by_fingerprint()
        changed = [(key, orjson.dumps(new)) for key, new in descriptions.items() if held.get(key) != new]
        self._write("INSERT OR REPLACE INTO mirror_indices VALUES (?, ?)", changed)

    def filled(self) -> set[tuple[str, str]]:
        """Return each index and text field that has terms. While `fields_unknown`, there may be more."""
        return set(self._all(filled.QUERY)) if self._has_new_tables() else set()

    def set_unknown_fields(self, pairs: Collection[tuple[int, str]]) -> None:
        """Record the fields that an earlier release may have filled in each shard, so none is unknown."""
        with self._database.writing() as connection:
            # Their documents are not known, so they stay listed until the index is copied again.
            filled.add_counts(connection, dict.fromkeys(pairs, 1))
            connection.execute(
                "UPDATE mirror_state SET unnoted = 0, searchable = searchable OR ?", [bool(pairs)]
            )

    def clone(self, path: Path) -> None:
        """Copy the database alone. The clone's first merge makes its own search arrays."""
        with self._database.reading() as connection, closing(sqlite3.connect(path / FILE)) as clone:
            connection.backup(clone)

    def shards(self) -> list[Shard]:
        rows = self._all("SELECT key, edition, name, uuid, number, whole FROM mirror_shards ORDER BY key")
        return [Shard(*row) for row in rows]

    def uuids(self) -> dict[str, str]:
        """Return the UUID of each index whose first copy has finished."""
        return {shard.index_name: shard.uuid for shard in self.shards() if shard.is_copied}

    def add_index(self, fingerprint: str, description: Description) -> None:
        rows = [(fingerprint, description.index, description.uuid, n) for n in range(description.shards)]
        self._write("INSERT INTO mirror_shards (edition, name, uuid, number) VALUES (?, ?, ?, ?)", rows)

    def set_copied(self, fingerprints: Collection[str], is_copied: bool) -> None:
        rows = [(is_copied, each) for each in fingerprints]
        self._write("UPDATE mirror_shards SET whole = ? WHERE edition = ?", rows)

    def remove_index(self, fingerprint: str) -> None:
        """Its entries must have been deleted first."""
        with self._database.writing() as connection:
            shards = "SELECT key FROM mirror_shards WHERE edition = ?"
            for table in ("mirror_fields", "mirror_document_fields"):
                connection.execute(f"DELETE FROM {table} WHERE shard IN ({shards})", (fingerprint,))
            for table in ("mirror_shards", "mirror_indices"):
                connection.execute(f"DELETE FROM {table} WHERE edition = ?", (fingerprint,))

    def count(self) -> int:
        return int(self._all("SELECT total(documents) FROM mirror_shards")[0][0])

    def digest(self, shard: Shard) -> Digest:
        documents, total = self._all("SELECT documents, total FROM mirror_shards WHERE key = ?", shard.key)[0]
        return documents, total

    def max_seq_no(self, shard: Shard) -> int:
        """Return -1 for an empty shard."""
        found = self._all("SELECT max(seq_no) FROM mirror_entries WHERE shard = ?", shard.key)[0][0]
        return -1 if found is None else int(found)

    def digests(self, shard: Shard, spans: Iterable[range], width: int) -> dict[int, Digest]:
        """Return a digest for each `width` of sequence numbers that has any, by the first of them."""
        within = "FROM mirror_entries WHERE shard = ? AND seq_no >= ? AND seq_no < ?"
        found: dict[int, Digest] = {}
        with self._database.reading() as connection:
            for span in spans:
                if width == 1:
                    query = f"SELECT seq_no, count(*) {within} GROUP BY seq_no"
                    rows = connection.execute(query, (shard.key, span.start, span.stop))
                    found |= {seq_no: (count, count * seq_no) for seq_no, count in rows}
                    continue
                for first in span[::width]:  # GROUP BY would sort every row first.
                    limits = shard.key, first, min(first + width, span.stop)
                    digest = connection.execute(f"SELECT count(*), sum(seq_no) {within}", limits).fetchone()
                    if digest[0]:
                        found[first] = digest
        return found

    def some_entries(self, fingerprint: str, most: int) -> list[Entry]:
        within = "shard IN (SELECT key FROM mirror_shards WHERE edition = ?)"
        return list(map(_entry, self._all(f"{_ENTRIES} WHERE {within} LIMIT ?", fingerprint, most)))

    def entries_at(self, shard: Shard, seq_nos: Iterable[int]) -> list[Entry]:
        return self._entries(f"shard = {shard.key} AND seq_no", seq_nos)

    def entries_by_id(self, plain_ids: Iterable[str]) -> dict[str, list[Entry]]:
        """Return every document that has each `_id`."""
        return _by_id(self._entries("id", map(blob, set(plain_ids))))

    def apply(
        self, written: Mapping[Entry, Extracted], gone: Collection[Entry] = (), *, searchable: bool = False
    ) -> None:
        """Take in new versions and deletions, and rename the documents that share an `_id` with them."""
        before = self._entries("id", {blob(entry.plain_id) for entry in (*written, *gone)})
        deleted = {(entry.shard, entry.plain_id) for entry in gone}
        kept = [entry for entry in before if (entry.shard, entry.plain_id) not in deleted]
        latest = {(entry.shard, entry.plain_id): entry for entry in (*kept, *written)}
        after = _with_suffixes(latest.values())
        changed = {old: new for old, new in after.items() if old in written or old != new}
        removed = [old for old in before if old in changed or old not in after]
        renamed = self.engine.get([old.id for old in changed if old not in written])
        records = {old: written[old].record if old in written else renamed[old.id] for old in changed}
        fields: dict[filled.Key, Collection[str]] = {(old.shard, blob(old.plain_id)): () for old in gone}
        fields |= {(new.shard, blob(new.plain_id)): each.samples.keys() for new, each in written.items()}

        def update_tables(connection: sqlite3.Connection) -> None:
            connection.executemany(
                "DELETE FROM mirror_entries WHERE shard = ? AND seq_no = ? AND id = ?",
                [(old.shard, old.seq_no, blob(old.plain_id)) for old in removed],
            )
            connection.executemany(
                "INSERT INTO mirror_entries VALUES (?, ?, ?, ?, ?)",
                [(e.shard, e.seq_no, blob(e.plain_id), e.routing, e.suffix) for e in changed.values()],
            )
            filled.update(connection, self.engine.settings.text_fields, fields)
            query = "UPDATE mirror_state SET unnoted = unnoted - ?, searchable = searchable OR ?"
            connection.execute(query, (len(changed), searchable))

        if changed or removed:
            rows = (Record(changed[old].id, each.document, each.vector) for old, each in records.items())
            self.engine.change(rows, [old.id for old in removed], update_tables)

    def _has_new_tables(self) -> bool:
        if not self._is_upgraded:
            self._is_upgraded = bool(self._all("SELECT 1 FROM sqlite_master WHERE name = 'mirror_state'"))
        return self._is_upgraded

    def _descriptions_by_fingerprint(self) -> dict[str, Json]:
        if not self._has_new_tables():
            return {}
        with self._database.reading() as connection:  # Within it, bad JSON counts as damage.
            rows = connection.execute("SELECT edition, description FROM mirror_indices").fetchall()
            return {fingerprint: orjson.loads(description) for fingerprint, description in rows}

    def _entries(self, column: str, values: Iterable[Any]) -> list[Entry]:
        with self._database.reading() as connection:
            return list(map(_entry, select_in(connection, f"{_ENTRIES} WHERE {column}", values)))

    def _all(self, query: str, *values: object) -> list[Any]:
        with self._database.reading() as connection:
            return connection.execute(query, values).fetchall()

    def _write(self, statement: str, rows: Collection[Any]) -> None:
        if rows:  # A poll that finds nothing new takes no write lock.
            with self._database.writing() as connection:
                connection.executemany(statement, rows)


def _by_id(entries: Iterable[Entry]) -> dict[str, list[Entry]]:
    found = defaultdict(list)
    for entry in entries:
        found[entry.plain_id].append(entry)
    return found


def _with_suffixes(entries: Iterable[Entry]) -> dict[Entry, Entry]:
    """Map each entry to itself with the right suffix. All the entries that share an `_id` must be given."""
    found = {}
    for id, sharing in _by_id(entries).items():
        indices = [entry.index_name for entry in sharing]
        for entry in sharing:
            found[entry] = entry._replace(suffix=suffix(id, entry.index_name, entry.shard_number, indices))
    return found


def _entry(row: Any) -> Entry:
    shard, index_name, shard_number, seq_no, id, routing, suffix = row
    return Entry(shard, index_name, shard_number, seq_no, id.decode(), routing, suffix)
