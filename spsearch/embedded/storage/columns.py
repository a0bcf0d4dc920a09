"""The values of a field, read from its tags."""

import re
from collections.abc import Collection, Iterator
from sqlite3 import Connection

from spsearch.embedded.storage import tables
from spsearch.embedded.storage.database import Database
from spsearch.embedded.storage.rows import blob
from spsearch.model.columns import Comparison
from spsearch.model.where import any_value

_CACHED_ANSWERS = 64  # The answers of `all_match` are cached, since it reads every distinct value.


class EmbeddedColumns:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._matches: dict[tuple[int, str, str], bool] = {}

    def comparison(self, field: str) -> Comparison:
        return "tags"

    def all_match(self, field: str, pattern: str, mismatch: str) -> bool:
        with self._database.reading() as connection:
            key = tables.state(connection).generation, field, pattern
            if (found := self._matches.get(key)) is None:
                found = all(map(re.compile(pattern, re.S).fullmatch, _values(connection, field)))
                if len(self._matches) >= _CACHED_ANSWERS:
                    self._matches.clear()
                self._matches[key] = found
        return found

    def values(self, field: str) -> Collection[str]:
        with self._database.reading() as connection:
            return list(_values(connection, field))


def _values(connection: Connection, field: str) -> Iterator[str]:
    low, high = map(blob, any_value(field).tag_range())
    found = connection.execute("SELECT DISTINCT tag FROM tags WHERE tag >= ? AND tag < ?", (low, high))
    return (tag[len(low) :].decode() for (tag,) in found)
