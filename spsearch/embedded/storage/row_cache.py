"""Caches the rows of hits. Without it, a search of a small index takes 25 to 45% longer."""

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
"""For each key, the document's id, and a function that returns a copy which the caller may change."""


class RowCache:
    """A row never changes. A full cache is replaced, not cleared, so other threads can finish with it."""

    def __init__(self) -> None:
        self._stored, self._bytes = (Stored(), Stored()), 0  # Rows without their documents, and with them.

    def read(self, connection: Connection, keys: Set[int], *, documents: bool) -> Stored:
        """Return the rows of at least these keys. Unless `documents` is set, each document is empty."""
        if self._bytes > _CAPACITY:
            self._stored, self._bytes = ({}, {}), 0
        stored, content = self._stored[documents], "document" if documents else "CAST('{}' AS BLOB)"
        if missing := [key for key in keys if key not in stored]:
            query = f"SELECT key, id, {content} FROM documents WHERE key"
            for key, id, packed in tables.select_in(connection, query, missing):
                document = orjson.loads(json := rows.json_of(packed))
                flat = _NESTED.isdisjoint(map(type, document.values()))
                stored[key] = id.decode(), document.copy if flat else partial(orjson.loads, json)
                self._bytes += len(json) + _OVERHEAD * (len(document) + 1)
        return stored
