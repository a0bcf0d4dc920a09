"""The values of a field, read from its tags."""

import re
from collections.abc import Collection, Iterator
from sqlite3 import Connection

from spsearch.embedded.storage import tables
from spsearch.embedded.storage.database import Database
from spsearch.model.columns import Comparison
from spsearch.model.where import any_value

_REMEMBERED = 64


class EmbeddedColumns:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._matches: dict[tuple[int, str, str], bool] = {}

    def comparison(self, field: str) -> Comparison:
        return "tags"

    def all_match(self, field: str, pattern: str, telltale: str) -> bool:
        with self._database.reading() as connection:
            key = tables.state(connection).generation, field, pattern
            if (found := self._matches.get(key)) is None:
                found = all(map(re.compile(pattern, re.S).fullmatch, _values(connection, field)))
                self._matches = (self._matches if len(self._matches) < _REMEMBERED else {}) | {key: found}
        return found

    def values(self, field: str) -> Collection[str]:
        with self._database.reading() as connection:
            return list(_values(connection, field))


def _values(connection: Connection, field: str) -> Iterator[str]:
    low, high = (tag.encode(errors="surrogatepass") for tag in any_value(field).tag_range())
    found = connection.execute("SELECT DISTINCT tag FROM tags WHERE tag >= ? AND tag < ?", (low, high))
    return (tag[len(low) :].decode() for (tag,) in found)
