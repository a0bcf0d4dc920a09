"""The SQL that reads and writes documents.

A key is the number of one version of a document. A tag is a field and a value as one string, which a filter
matches. Ids and tags are stored as UTF-8 blobs, which sort as Python's strings do.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import starmap
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np
import orjson

from spsearch.embedded.storage.rows import PLAIN_KEYS, Row, blob, json_of, packed, record, unpacked, vector
from spsearch.model.arrays import Array
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record, TermVector
from spsearch.model.where import Condition, NoneOf, OneOf, tags_of

_CONTENT = "document, terms, counts"
_RECORDS = f"SELECT id, {_CONTENT} FROM documents"
MAX_PARAMETERS = 900  # SQLite before 3.32 takes 999 in a statement.


class TagFilter(NamedTuple):
    """One condition: a document passes if it has a tag with `low <= tag < high` for any of the ranges."""

    ranges: tuple[tuple[str, str], ...]
    negated: bool = False

    @classmethod
    def of(cls, condition: Condition) -> "TagFilter":
        if isinstance(condition, NoneOf):
            return cls(cls.of(condition.excluded).ranges, negated=True)
        if isinstance(condition, OneOf):
            return cls(tuple((tag, tag + "\0") for tag in condition.tags()))
        return cls((condition.tag_range(),))


class State(NamedTuple):
    generation: int
    """Every change increases it."""
    segment: str | None
    """The checksum that names the current segment file."""


def put(connection: Connection, rows: Sequence[Row], text_fields: Sequence[str]) -> None:
    latest = {row.id: row for row in rows}
    _remove(connection, latest, text_fields)
    keyed = list(enumerate(latest.values(), last_key(connection) + 1))
    may_pack = connection.execute("PRAGMA user_version").fetchone()[0] > 1
    stored = (
        (key, id, *(packed(*content) if may_pack and key > PLAIN_KEYS else content))
        for key, (id, content, _, _) in keyed
    )
    connection.executemany("INSERT INTO documents VALUES (?, ?, ?, ?, ?)", stored)
    tags = [(tag.encode(), key) for key, row in keyed for tag in row.tags]
    connection.executemany("INSERT INTO tags VALUES (?, ?)", tags)
    connection.execute("UPDATE state SET generation = generation + 1")


def delete(connection: Connection, ids: Collection[str], text_fields: Sequence[str]) -> int:
    if found := _remove(connection, map(blob, ids), text_fields):
        connection.execute("UPDATE state SET generation = generation + 1")
    return found


def record_merge(connection: Connection, segment: str) -> None:
    """Record that a segment holds exactly the present documents."""
    connection.execute("DELETE FROM removed")
    connection.execute("UPDATE state SET generation = generation + 1, segment = ?", (segment,))


def state(connection: Connection) -> State:
    return State(*connection.execute("SELECT generation, segment FROM state").fetchone())


def count(connection: Connection) -> int:
    return int(connection.execute("SELECT count(*) FROM documents").fetchone()[0])


def last_key(connection: Connection) -> int:
    return int(connection.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence").fetchone()[0])


def records(connection: Connection, ids: Iterable[str]) -> Iterator[Record]:
    return starmap(record, select_in(connection, f"{_RECORDS} WHERE id", map(blob, ids)))


def scan(connection: Connection, where: Sequence[Condition]) -> Iterator[Record]:
    if not where:
        yield from starmap(record, connection.execute(f"{_RECORDS} ORDER BY id"))
        return
    ordered = keys_by_id(connection, 0)
    for condition in map(TagFilter.of, where):
        ordered = ordered[passing(connection, condition, ordered)]
    for key in ordered.tolist():
        yield from starmap(record, connection.execute(f"{_RECORDS} WHERE key = ?", (key,)))


def scan_documents(connection: Connection) -> Iterator[tuple[str, Document]]:
    for id, document in connection.execute("SELECT id, document FROM documents"):
        yield id.decode(), orjson.loads(json_of(document))


def vectors(connection: Connection, keys: Iterable[int]) -> dict[int, TermVector]:
    found = select_in(connection, f"SELECT key, {_CONTENT} FROM documents WHERE key", keys)
    return {key: vector(unpacked(*stored)) for key, *stored in found}


def ids(connection: Connection, keys: Array) -> Iterator[str]:
    """Yield the ids of ascending keys."""
    found = select_in(connection, "SELECT id FROM documents WHERE key", keys.tolist(), "ORDER BY key")
    return (id.decode() for (id,) in found)


def vectors_after(connection: Connection, key: int) -> Iterator[tuple[list[str], list[int]]]:
    found = connection.execute(f"SELECT {_CONTENT} FROM documents WHERE key > ? ORDER BY key", (key,))
    return ((terms.split(), orjson.loads(counts)) for _, terms, counts in starmap(unpacked, found))


def keys_by_id(connection: Connection, after: int) -> Array:
    # The plus sign makes SQLite sort a few recent rows, rather than walk the index of all ids.
    order = "key > ? ORDER BY +id" if after else "+key > ? ORDER BY id"
    found = connection.execute(f"SELECT key FROM documents WHERE {order}", (after,))
    return np.fromiter((key for (key,) in found), np.int64)


def keys_of(connection: Connection, ids: Iterable[str]) -> Array:
    return _numbers(select_in(connection, "SELECT group_concat(key) FROM documents WHERE id", map(blob, ids)))


def removed_keys(connection: Connection) -> Array:
    return _numbers(connection.execute("SELECT group_concat(key) FROM removed"))


def passing(connection: Connection, condition: TagFilter, keys: Array) -> Array:
    """Return whether each of the keys passes."""
    query = "SELECT group_concat(key) FROM tags WHERE tag >= ? AND tag < ?"
    found = (connection.execute(query, (blob(low), blob(high))).fetchone() for low, high in condition.ranges)
    return np.isin(keys, _numbers(found), invert=condition.negated)


def any_passes(connection: Connection, condition: TagFilter) -> bool:
    if condition.negated:
        return bool(passing(connection, condition, keys_by_id(connection, 0)).any())
    query = "SELECT 1 FROM tags WHERE tag >= ? AND tag < ? LIMIT 1"
    return any(connection.execute(query, tuple(map(blob, each))).fetchone() for each in condition.ranges)


def select_in(connection: Connection, query: str, values: Iterable[Any], order: str = "") -> Iterator[Any]:
    """Run `query IN (values) order` on as many values at a time as SQLite takes."""
    for batch in batched(values, MAX_PARAMETERS):
        yield from connection.execute(f"{query} IN ({','.join('?' * len(batch))}) {order}", batch)


def _remove(connection: Connection, ids: Iterable[bytes], text_fields: Sequence[str]) -> int:
    keys = []
    for key, document in select_in(connection, "SELECT key, document FROM documents WHERE id", ids):
        keys.append((key,))
        tags = [(tag.encode(), key) for tag in tags_of(orjson.loads(json_of(document)), text_fields)]
        connection.executemany("DELETE FROM tags WHERE tag = ? AND key = ?", tags)
    connection.executemany("DELETE FROM documents WHERE key = ?", keys)
    connection.executemany("INSERT INTO removed VALUES (?)", keys)
    return len(keys)


def _numbers(rows: Iterable[tuple[str | None]]) -> Array:
    """Read what `group_concat` joined, which is several times faster than a row for each number."""
    return np.fromstring(",".join(text for (text,) in rows if text), np.int64, sep=",")
