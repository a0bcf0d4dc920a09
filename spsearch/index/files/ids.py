"""Which record has each id in one run over files, and the conflicts between records with the same id."""

import sqlite3
import warnings
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from spsearch.index.files.indexed import NO_FILE, PIPE, alias_suffix, shown
from spsearch.model.documents import MAX_ID_BYTES
from spsearch.model.origins import Origin
from spsearch.model.wording import counted

_DIGEST_LENGTH = 10  # Characters that tell the records of one file and one id apart.

# The warning for each kind of conflict, which takes their number and the first example.
_WARNINGS = {
    "lost": "Lost {} to a later one with the same id, such as {}. To keep both, pass --keep-both.",
    "replaced": "Replaced {} that another file gave with the same id, such as {}. "
    "To keep both, index both files again with --keep-both.",
    "overwritten": "Replaced {} with the same id and other text, from a program or an earlier release, such "
    "as {}. If these were not updates, add them again, and index the file with --keep-both.",
    "renamed": "Gave a new id to {} whose own was taken, such as {}.",
}


class RecordSource(NamedTuple):
    file: str
    digest: str
    """A hash of the record, which tells a copy from a different record with the same id."""
    position: str
    """For messages, such as "news.csv, line 12"."""


class IdTable:
    def __init__(self) -> None:
        # A nameless database moves to a temporary file as it grows, so memory does not grow with the input.
        self._table = sqlite3.connect("", check_same_thread=False)
        self._table.execute("CREATE TABLE ids (id TEXT PRIMARY KEY, file, digest, position) WITHOUT ROWID")
        self.conflicts = Counter[str]()
        """How many there were of each kind."""
        self._examples: dict[str, str] = {}

    def get(self, id: str) -> RecordSource | None:
        row = self._table.execute("SELECT file, digest, position FROM ids WHERE id = ?", (id,)).fetchone()
        return RecordSource(row[0], row[1], row[2].decode()) if row else None

    def assign(self, id: str, source: RecordSource) -> RecordSource | None:
        """Give the id to a record, and return the one that had it."""
        row = id, source.file, source.digest, source.position.encode(errors="replace")
        if self._table.execute("INSERT OR IGNORE INTO ids VALUES (?, ?, ?, ?)", row).rowcount:
            return None
        before = self.get(id)
        self._table.execute("REPLACE INTO ids VALUES (?, ?, ?, ?)", row)
        if before and before.digest != source.digest:
            self._count("lost", lambda: f"{id!r} in {before.position} and in {source.position}")
        return before

    def free_id(self, id: str, source: RecordSource, stored: Origin | None, aliases: Collection[str]) -> str:
        """Return the record's id, or an alias if another record has that. Every run gives the same one.

        `stored` is the origin of the stored document with this id, and `aliases` are the file's earlier ones.
        """
        suffix = alias_suffix(source.file)
        room = MAX_ID_BYTES - len(suffix.encode()) - _DIGEST_LENGTH - 1
        alias = id.encode()[:room].decode(errors="ignore") + suffix
        holder = self.get(id) or stored
        same_file = holder is not None and holder.file == source.file != PIPE
        is_free = holder is None or holder.digest == source.digest or (holder is stored and same_file)
        if is_free and (same_file or alias not in aliases):
            return id
        if source.file == PIPE or ((holder := self.get(alias)) and holder.digest != source.digest):
            alias = f"{alias}-{source.digest[:_DIGEST_LENGTH]}"
        self._count("renamed", lambda: f"{alias!r} for {source.position}")
        return alias

    def count_replaced(self, id: str, stored: Origin) -> None:
        if stored.file == NO_FILE:
            self._count("overwritten", lambda: repr(id))
        else:
            self._count("replaced", lambda: f"{id!r} from {shown(stored.file)}")

    def close(self) -> None:
        """Warn of the records that were replaced or renamed. It is called even if the run fails."""
        self._table.close()
        for kind, message in _WARNINGS.items():
            if count := self.conflicts[kind]:
                warnings.warn(message.format(counted(count, "record"), self._examples[kind]), stacklevel=5)

    def _count(self, kind: str, example: Callable[[], str]) -> None:
        self.conflicts[kind] += 1
        if kind not in self._examples:
            self._examples[kind] = example()
