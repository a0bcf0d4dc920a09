"""Every document's id and title, read in the background, from which examples are picked."""

import random
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from spsearch.browse.display import Display
from spsearch.browse.snippets import fold
from spsearch.errors import Error, InputError, NotFoundError
from spsearch.index.index import Index
from spsearch.model.documents import Document
from spsearch.relevance import trec

MOST_TITLES = 500_000
"""How many titles are held. That many take about 200 MB, and a tenth of a second to search."""
_SUGGESTED = 8
_CONSIDERED = 500  # How many matches are ranked for suggestion. The rest are only counted.
_WAIT_SECONDS = 2.0  # A request waits so long for the titles, which is enough to read a small index whole.
_CHEAP_SECONDS = 0.05  # Titles that take less CPU time than this to read are read again for every search.
_PAUSE_FACTOR = 10  # Otherwise the next reading waits this many times as long as the last one took.


class Entry(NamedTuple):
    id: str
    title: str
    folded: str
    """The title and the id in lower case and without accents, each after a line break."""


class Catalog:
    def __init__(self, index: Index, display: Display) -> None:
        self._index, self._display = index, display
        self._entries: list[Entry] = []
        self._complete = False
        self._is_cheap, self._paused_until = True, 0.0
        self._size: int | None = None
        """The size of the index when the last reading began, or None if that failed."""
        self._reader: threading.Thread | None = None
        self._lock, self._closed = threading.Lock(), False

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def is_reading(self) -> bool:
        return self._reader is not None and self._reader.is_alive()

    @property
    def has_all_titles(self) -> bool:
        """Whether the titles are those of all the documents, as they were at the last reading."""
        return self._complete and len(self) < MOST_TITLES

    def refresh(self, *, force: bool = False) -> int:
        """Return the number of documents. Read the titles again if it has changed, or with `force`."""
        size = len(self._index)
        with self._lock:
            is_full = min(len(self), size) >= MOST_TITLES
            may_start = not self.is_reading and time.monotonic() >= self._paused_until
            if (force or size != self._size) and may_start and not is_full:
                self._size = size
                self._reader = threading.Thread(target=self._read, name="spsearch-titles", daemon=True)
                self._reader.start()
        return size

    def find(self, typed: str, *, refresh: bool = True) -> tuple[list[Entry], int]:
        """Return the best few matches, and the number of all.

        The document with this id comes first, and then those whose title or id has every typed word.
        """
        if not (words := fold(typed).split()):
            return [], 0
        found = _matching(self._entries, words)
        if refresh:
            self.refresh(force=self._is_cheap or not found)
            if self._is_cheap and self._complete:
                self._wait_for_reader()
                found = _matching(self._entries, words)
        if not self.has_all_titles or not found:  # A search finds some of the titles that are not held.
            hits = self._index.like(text=typed, k=5 * _SUGGESTED, measure="sp", fast=True)
            found += _matching([self._entry(hit.id, hit.document) for hit in hits], words)
        ranked = _best_first(found, " ".join(words))
        with suppress(NotFoundError, InputError):
            ranked.insert(0, self._entry(typed.strip(), self._index.get(typed.strip())))
        best = {entry.id: entry for entry in ranked}
        return list(best.values())[:_SUGGESTED], len({entry.id for entry in found} | best.keys())

    def random_id(self, avoided: Collection[str] = ()) -> str:
        """Return a random id. It is one of the `avoided`, as qrels spell them, only if there is no other."""
        self.refresh()
        if len(self) < _CONSIDERED:
            self._wait_for_reader()
        entries = self._entries
        drawn = random.sample(range(len(entries)), min(len(entries), len(avoided) + 1))
        ids = [entries[each].id for each in drawn] or [id for id, _ in islice(self._index.documents(), 1)]
        if not ids:
            raise NotFoundError(f"{self._index.target} has no documents. Add some first.")
        return next((id for id in ids if trec.token(id) not in avoided), ids[0])

    def close(self) -> None:
        self._closed = True
        self._wait_for_reader()

    def _wait_for_reader(self) -> None:
        with self._lock:
            reader = self._reader
        if reader:
            reader.join(_WAIT_SECONDS)

    def _read(self) -> None:
        entries: list[Entry] = []
        if not len(self):  # Otherwise the earlier titles serve until all of these are read.
            self._entries, self._complete = entries, False
        try:
            for id, document in islice(self._index.documents(), MOST_TITLES):
                if self._closed:
                    return
                entries.append(self._entry(id, document))
        except Error:  # The page's own requests get this error too, and show it. The next refresh retries.
            self._size = None
            return
        self._entries, self._complete = entries, True
        cpu_seconds = time.thread_time()
        self._is_cheap = cpu_seconds < _CHEAP_SECONDS
        self._paused_until = 0 if self._is_cheap else time.monotonic() + _PAUSE_FACTOR * cpu_seconds

    def _entry(self, id: str, document: Document) -> Entry:
        title = self._display.title(document)
        return Entry(id, title, fold(f"\n{title}\n{id}"))


def _matching(entries: list[Entry], words: Sequence[str]) -> list[Entry]:
    for word in sorted(words, key=len, reverse=True):  # The longest word is likely to leave the fewest.
        entries = [entry for entry in entries if word in entry.folded]
    return entries


def _best_first(found: Sequence[Entry], phrase: str) -> list[Entry]:
    """Titles that start with the phrase come first, then those that contain it, and short before long."""
    start = f"\n{phrase}"

    def order(entry: Entry) -> tuple[bool, bool, bool, int]:
        folded = entry.folded
        return start not in folded, f" {phrase}" not in folded, phrase not in folded, len(folded)

    starting = islice((entry for entry in found if start in entry.folded), _CONSIDERED)
    return sorted([*starting, *found[:_CONSIDERED]], key=order)
