"""Keeps hits' rows in memory. On a small index, reading them from SQLite takes as long as finding them."""

from collections.abc import Callable, Set
from functools import partial
from sqlite3 import Connection

import orjson

from spsearch.embedded.storage import rows, tables
from spsearch.model.documents import Document

_CAPACITY = 32 * 2**20  # Bytes.
_OVERHEAD = 100  # Bytes that Python needs for each entry, and again for each field.
_NESTED = frozenset({dict, list})

Stored = dict[int, tuple[str, Callable[[], Document]]]
"""By key, a document's id, and a function that makes a copy of it for the caller to keep or change."""


class RowCache:
    """A row never changes. When the cache is full it starts anew, so a thread can go on with the old one."""

    def __init__(self) -> None:
        self._stored, self._bytes = Stored(), 0

    def read(self, connection: Connection, keys: Set[int], *, documents: bool) -> Stored:
        """Return at least these keys. Without `documents`, they have empty ones."""
        if not documents:
            return {key: (id.decode(), dict) for key, id in tables.select(connection, "key, id", "key", keys)}
        if self._bytes > _CAPACITY:
            self._stored, self._bytes = {}, 0
        stored = self._stored
        if missing := [key for key in keys if key not in stored]:
            for key, id, packed in tables.select(connection, "key, id, document", "key", missing):
                document = orjson.loads(json := rows.json_of(packed))
                flat = _NESTED.isdisjoint(map(type, document.values()))
                stored[key] = id.decode(), document.copy if flat else partial(orjson.loads, json)
                self._bytes += len(json) + _OVERHEAD * (len(document) + 1)
        return stored
