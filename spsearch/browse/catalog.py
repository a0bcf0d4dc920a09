"""Every document's id and title, read in the background, from which examples are picked."""

import random
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from spsearch.browse.display import Display
from spsearch.browse.snippets import fold
from spsearch.errors import Error, InputError, NotFoundError
from spsearch.index.index import Index
from spsearch.relevance import trec

MOST = 500_000
"""How many titles are held. That many take about 200 MB, and a tenth of a second to search."""
_SUGGESTED = 8
_CONSIDERED = 500  # How many matches are ranked for suggestion. The rest are only counted.
_WAIT = 2.0  # Seconds that a request waits for the titles, which is enough to read a small index whole.
_CHEAP = 0.05  # Titles that take fewer CPU seconds than this to read are read again for every search.
_REST = 10  # Otherwise the reader rests this many times as long as it worked.


class Entry(NamedTuple):
    id: str
    title: str


class Matches(NamedTuple):
    best: list[Entry]
    total: int


class _Titles(NamedTuple):
    entries: list[Entry]
    lines: list[str]
    """For each entry, its title and its id in lower case and without accents, each after a line break."""

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.lines.append(fold(f"\n{entry.title}\n{entry.id}"))

    def matching(self, words: Sequence[str]) -> list[tuple[Entry, str]]:
        longest, *others = sorted(words, key=len, reverse=True)
        positions = [position for position, line in enumerate(self.lines) if longest in line]
        for word in others:
            positions = [position for position in positions if word in self.lines[position]]
        return [(self.entries[position], self.lines[position]) for position in positions]


class Catalog:
    def __init__(self, index: Index, display: Display) -> None:
        self._index, self._display = index, display
        self._titles = _Titles([], [])
        self._complete = False
        self._is_cheap, self._rests_until = True, 0.0
        self._size: int | None = None
        """The size of the index when the last reading began, or None if that failed."""
        self._reader: threading.Thread | None = None
        self._lock, self._closed = threading.Lock(), False

    def __len__(self) -> int:
        return len(self._titles.lines)

    @property
    def reading(self) -> bool:
        return self._reader is not None and self._reader.is_alive()

    @property
    def whole(self) -> bool:
        """Whether the titles are those of all the documents, as they were at the last reading."""
        return self._complete and len(self) < MOST

    def refresh(self, *, retitled: bool = False) -> int:
        """Return the number of documents. Read the titles again if it has changed, or if `retitled`."""
        size = len(self._index)
        with self._lock:
            changed = (retitled or size != self._size) and (len(self) < MOST or size < MOST)
            if changed and not self.reading and time.monotonic() >= self._rests_until:
                self._size = size
                self._reader = threading.Thread(target=self._read, name="spsearch-titles", daemon=True)
                self._reader.start()
        return size

    def find(self, typed: str, *, refresh: bool = True) -> Matches:
        """Find the document with this id, and then those whose title or id has every typed word."""
        if not (words := fold(typed).split()):
            return Matches([], 0)
        found = self._titles.matching(words)
        if refresh:
            self.refresh(retitled=self._is_cheap or not found)
            if self._is_cheap and self._complete:
                self._wait()
                found = self._titles.matching(words)
        if not self.whole or not found:
            found += self._searched(typed).matching(words)
        exact = self._by_id(typed.strip())
        best = {entry.id: entry for entry in chain(exact, _best_first(found, " ".join(words)))}
        total = len({entry.id for entry, _ in found} | best.keys())
        return Matches(list(best.values())[:_SUGGESTED], total)

    def any(self, avoided: Collection[str] = ()) -> str:
        """Return a random id. It is one of the `avoided`, as qrels spell them, only if there is no other."""
        self.refresh()
        if len(self) < _CONSIDERED:
            self._wait()
        entries = self._titles.entries
        drawn = random.sample(range(len(entries)), min(len(entries), len(avoided) + 1))
        ids = [entries[each].id for each in drawn] or [id for id, _ in islice(self._index.documents(), 1)]
        if not ids:
            raise NotFoundError(f"{self._index.target} has no documents. Add some first.")
        return next((id for id in ids if trec.token(id) not in avoided), ids[0])

    def close(self) -> None:
        self._closed = True
        self._wait()

    def _wait(self) -> None:
        with self._lock:
            reader = self._reader
        if reader:
            reader.join(_WAIT)

    def _read(self) -> None:
        titles = _Titles([], [])
        if not len(self):  # Otherwise the earlier titles serve until all of these are read.
            self._titles, self._complete = titles, False
        try:
            for id, document in islice(self._index.documents(), MOST):
                if self._closed:
                    return
                titles.add(Entry(id, self._display.title(document)))
        except Error:  # The page's own requests get this error too, and show it. The next refresh retries.
            self._size = None
            return
        self._titles, self._complete = titles, True
        self._is_cheap = (worked := time.thread_time()) < _CHEAP
        self._rests_until = 0 if self._is_cheap else time.monotonic() + _REST * worked

    def _by_id(self, id: str) -> list[Entry]:
        with suppress(NotFoundError, InputError):
            return [Entry(id, self._display.title(self._index.get(id)))]
        return []

    def _searched(self, typed: str) -> _Titles:
        """The best hits for the typed words, which stand in for titles that have not been read."""
        titles = _Titles([], [])
        for hit in self._index.like(text=typed, k=5 * _SUGGESTED, measure="sp", fast=True):
            titles.add(Entry(hit.id, self._display.title(hit.document)))
        return titles


def _best_first(found: Sequence[tuple[Entry, str]], phrase: str) -> list[Entry]:
    """Titles that start with the phrase come first, then those that contain it, and short before long."""
    start = f"\n{phrase}"

    def order(match: tuple[Entry, str]) -> tuple[bool, bool, bool, int]:
        line = match[1]
        return start not in line, f" {phrase}" not in line, phrase not in line, len(line)

    starting = islice((match for match in found if start in match[1]), _CONSIDERED)
    return [entry for entry, _ in sorted([*starting, *found[:_CONSIDERED]], key=order)]
