"""Keeps hits' rows in memory. On a small index, reading them from SQLite takes as long as finding them."""

from collections.abc import Set
from sqlite3 import Connection

from spsearch.embedded import rows, tables

_CAPACITY = 32 * 2**20  # Bytes.
_OVERHEAD = 250  # Bytes that Python needs for each entry.

Stored = dict[int, tuple[str, bytes]]
"""By key, a document's id and its JSON."""


class RowCache:
    """A row never changes. When the cache is full it starts anew, so a thread can go on with the old one."""

    def __init__(self) -> None:
        self._stored, self._bytes = Stored(), 0

    def read(self, connection: Connection, keys: Set[int], *, documents: bool) -> Stored:
        """Return at least these keys. Without `documents`, they have empty ones."""
        if not documents:
            return {
                key: (id.decode(), b"{}") for key, id in tables.select(connection, "key, id", "key", keys)
            }
        if self._bytes > _CAPACITY:
            self._stored, self._bytes = {}, 0
        stored = self._stored
        missing = [key for key in keys if key not in stored]
        for key, id, document in tables.select(connection, "key, id, document", "key", missing):
            stored[key] = found = id.decode(), rows.json_of(document)
            self._bytes += len(found[1]) + _OVERHEAD
        return stored
