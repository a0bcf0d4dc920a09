"""Which record has which id in one run, and what became of the records that wanted the same."""

import sqlite3
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

from spsearch.index.files.paths import NO_FILE, PIPE, alias_mark, shown
from spsearch.model.documents import MAX_ID_BYTES
from spsearch.model.origins import Origin
from spsearch.model.wording import counted

_DIGEST = 10  # Characters that tell the records of one file and one id apart.


class Claim(NamedTuple):
    file: str
    digest: str
    place: str


@dataclass(slots=True)
class Occurrences:
    count: int = 0
    example: str = ""

    def add(self, example: Callable[[], str]) -> None:
        self.count, self.example = self.count + 1, self.example or example()


class Claims:
    def __init__(self) -> None:
        # A nameless database moves to a temporary file as it grows, so memory does not grow with the input.
        self._table = sqlite3.connect("", check_same_thread=False)
        self._table.execute("CREATE TABLE claims (id TEXT PRIMARY KEY, file, digest, place) WITHOUT ROWID")
        self.shared, self.replaced, self.overwritten, self.renamed = (
            Occurrences(),
            Occurrences(),
            Occurrences(),
            Occurrences(),
        )

    def get(self, id: str) -> Claim | None:
        row = self._table.execute("SELECT file, digest, place FROM claims WHERE id = ?", (id,)).fetchone()
        return Claim(row[0], row[1], row[2].decode()) if row else None

    def take(self, id: str, claim: Claim) -> Claim | None:
        """Give the id to a record, and return the one that had it."""
        row = id, claim.file, claim.digest, claim.place.encode(errors="replace")
        if self._table.execute("INSERT OR IGNORE INTO claims VALUES (?, ?, ?, ?)", row).rowcount:
            return None
        before = self.get(id)
        self._table.execute("REPLACE INTO claims VALUES (?, ?, ?, ?)", row)
        if before and before.digest != claim.digest:
            self.shared.add(lambda: f"{id!r} in {before.place} and in {claim.place}")
        return before

    def free_id(self, id: str, claim: Claim, owner: Origin | None, aliases: Collection[str]) -> str:
        """Return the record's id, or an alias if another record has that. Every run gives the same one.

        `owner` is the origin of the stored document with this id, and `aliases` are the file's earlier ones.
        """
        mark = alias_mark(claim.file)
        room = MAX_ID_BYTES - len(mark.encode()) - _DIGEST - 1
        alias = id.encode()[:room].decode(errors="ignore") + mark
        rival = self.get(id) or owner
        is_own = rival is not None and rival.file == claim.file != PIPE
        is_free = rival is None or rival.digest == claim.digest or (rival is owner and is_own)
        if is_free and (is_own or alias not in aliases):
            return id
        if claim.file == PIPE or ((rival := self.get(alias)) and rival.digest != claim.digest):
            alias = f"{alias}-{claim.digest[:_DIGEST]}"
        self.renamed.add(lambda: f"{alias!r} for {claim.place}")
        return alias

    def replace(self, id: str, owner: Origin) -> None:
        if owner.file == NO_FILE:
            self.overwritten.add(lambda: repr(id))
        else:
            self.replaced.add(lambda: f"{id!r} from {shown(owner.file)}")

    def close(self) -> None:
        """Warn of the records that were replaced or renamed. It is called even if the run fails."""
        self._table.close()
        messages = (
            (
                self.shared,
                "Lost {} to a later one with the same id, such as {}. To keep both, pass --keep-both.",
            ),
            (
                self.replaced,
                "Replaced {} that another file gave with the same id, such as {}. "
                "To keep both, index both files again with --keep-both.",
            ),
            (
                self.overwritten,
                "Replaced {} with the same id and other text, from a program or an earlier release, such as "
                "{}. If these were not updates, add them again, and index the file with --keep-both.",
            ),
            (self.renamed, "Gave a new id to {} whose own was taken, such as {}."),
        )
        for occurrences, message in messages:
            if occurrences.count:
                warnings.warn(
                    message.format(counted(occurrences.count, "record"), occurrences.example), stacklevel=5
                )
