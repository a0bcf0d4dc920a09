"""Every document's id and title, read in the background, from which examples are picked."""

import random
import threading
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from spsearch.browse.display import Display
from spsearch.browse.snippets import fold
from spsearch.errors import Error, InputError, NotFoundError
from spsearch.index.index import Index

MOST = 500_000
"""Titles held. That many take about 200 MB, and a search of them all a tenth of a second."""
_SUGGESTED = 8
_CONSIDERED = 500  # Matches of each kind that are ranked. With more, one types another letter.
_FIRST_WAIT = 2.0  # Seconds that a pick at the very start waits, so that a small index is read whole.


class Entry(NamedTuple):
    id: str
    title: str


class Catalog:
    def __init__(self, index: Index, display: Display) -> None:
        self._index, self._display = index, display
        # Each line has the folded title and id of its entry, both after a line break.
        self._read: tuple[list[Entry], list[str]] = ([], [])
        self._size: int | None = None
        """The size of the index when the last reading began, or None if that failed."""
        self._reader: threading.Thread | None = None
        self._lock, self._closed = threading.Lock(), False

    def __len__(self) -> int:
        return len(self._read[0])

    @property
    def reading(self) -> bool:
        return self._reader is not None and self._reader.is_alive()

    @property
    def whole(self) -> bool:
        return not self.reading and self._size is not None and len(self) < MOST

    def refresh(self) -> int:
        """Start to read the titles if documents have come or gone, and return how many there are."""
        size = len(self._index)
        with self._lock:
            if size != self._size and not self.reading and (len(self) < MOST or size < MOST):
                self._size = size
                self._reader = threading.Thread(target=self._fill, name="spsearch-titles", daemon=True)
                self._reader.start()
        return size

    def find(self, typed: str) -> list[Entry]:
        """Return the document with this id, and then those whose title or id has every typed word."""
        if not (words := fold(typed).split()):
            return []
        phrase = " ".join(words)
        found = _matches(*self._read, words, phrase)
        if not self.whole:
            found += _matches(*self._searched(typed), words, phrase)

        def rank(match: tuple[Entry, str]) -> tuple[bool, bool, bool, int]:
            line = match[1]
            return f"\n{phrase}" not in line, f" {phrase}" not in line, phrase not in line, len(line)

        entries = chain(self._by_id(typed.strip()), (entry for entry, _ in sorted(found, key=rank)))
        return list({entry.id: entry for entry in entries}.values())[:_SUGGESTED]

    def any(self, avoided: Collection[str] = ()) -> str:
        """Return a random id, and one of the `avoided` only if there is no other."""
        if not self.reading and not self.whole:
            self.refresh()
        if self._reader and len(self) < _CONSIDERED:
            self._reader.join(_FIRST_WAIT)
        entries = self._read[0]
        drawn = random.sample(range(len(entries)), min(len(entries), len(avoided) + 1))
        ids = [entries[place].id for place in drawn] or [id for id, _ in islice(self._index.documents(), 1)]
        if not ids:
            raise NotFoundError(f"{self._index.target} has no documents. Add some first.")
        return next((id for id in ids if id not in avoided), ids[0])

    def close(self) -> None:
        self._closed = True
        if self._reader:
            self._reader.join(_FIRST_WAIT)

    def _fill(self) -> None:
        entries: list[Entry] = []
        lines: list[str] = []
        if not len(self):  # Otherwise the earlier titles serve until these are whole.
            self._read = entries, lines
        try:
            for id, document in islice(self._index.documents(), MOST):
                if self._closed:
                    return
                entries.append(entry := Entry(id, self._display.title(document)))
                lines.append(_line(entry))
        except Error:  # The page's own requests meet it too, and show it. The next refresh tries again.
            self._size = None
        else:
            self._read = entries, lines

    def _by_id(self, id: str) -> list[Entry]:
        with suppress(NotFoundError, InputError):
            return [Entry(id, self._display.title(self._index.get(id)))]
        return []

    def _searched(self, typed: str) -> tuple[list[Entry], list[str]]:
        """Stand in for the titles that are not read, by a search for the typed words."""
        hits = self._index.like(text=typed, k=5 * _SUGGESTED, measure="sp", fast=True)
        entries = [Entry(hit.id, self._display.title(hit.document)) for hit in hits]
        return entries, [*map(_line, entries)]


def _line(entry: Entry) -> str:
    return fold(f"\n{entry.title}\n{entry.id}")


def _matches(
    entries: Sequence[Entry], lines: Sequence[str], words: Sequence[str], phrase: str
) -> list[tuple[Entry, str]]:
    longest, *others = sorted(words, key=len, reverse=True)
    places: Iterable[int] = [place for place, line in enumerate(lines) if longest in line]
    for word in others:
        places = [place for place in places if word in lines[place]]
    start = f"\n{phrase}"
    starting = (place for place in places if start in lines[place])
    return [(entries[p], lines[p]) for p in chain(islice(starting, _CONSIDERED), islice(places, _CONSIDERED))]
