"""Counts examples' terms and looks up their numbers, in compiled hash tables.

A dict takes ten times as long, since it needs an object for each word, and those lie all over the memory.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from spsearch.embedded.kernels.compiling import inlined, kernel
from spsearch.embedded.segments.postings import Array
from spsearch.model.documents import TermVector
from spsearch.model.line import Line

_SPACE = ord(" ")  # It ends each term, and no term has one.


class Counted(NamedTuple):
    """Examples as compressed sparse rows, in which a term is a place in `text`."""

    text: Array
    start: Array
    places: Array
    counts: Array


class Lexicon:
    def __init__(self, vocabulary: dict[str, int]) -> None:
        self._known = np.frombuffer(" ".join([*vocabulary, ""]).encode(), np.uint8)
        self._slots = _table(self._known, 2 << len(vocabulary).bit_length())

    def numbers(self, examples: Counted) -> Array:
        """A term that is unknown gets -1."""
        if not len(self._known):
            return np.full(len(examples.places), -1, np.int32)
        return _look_up(self._slots, self._known, examples.text, examples.places)


def counted(vectors: Sequence[TermVector]) -> Counted:
    lines = [
        each.terms if isinstance(each, Line) else " ".join(each).encode(errors="surrogatepass")
        for each in vectors
    ]
    text = np.frombuffer(b" ".join([*lines, b""]), np.uint8)
    start, places, counts = _count(text, np.array([0, *accumulate(len(line) + 1 for line in lines)]))
    for row, vector in enumerate(vectors):
        if not isinstance(vector, Line):
            counts[start[row] : start[row + 1]] = list(vector.values())
    return Counted(text, start, places, counts)


@kernel
def _count(text: Array, edges: Array) -> tuple[Array, Array, Array]:
    start, size = np.zeros(len(edges), np.int64), 0
    places, counts = np.empty(len(text) // 2, np.uint32), np.empty(len(text) // 2, np.int32)
    for row in range(1, len(edges)):
        at, room = edges[row - 1], 2
        while room <= (edges[row] - at) // 2:
            room *= 2
        slots = np.full((room, 2), -1, np.int32)
        while at < edges[row]:
            if text[at] != _SPACE:
                slot, end = _find(slots, text, text, at)
                if slots[slot, 0] < 0:
                    slots[slot, 0], slots[slot, 1], places[size], counts[size] = size, at, at, 0
                    size += 1
                counts[slots[slot, 0]] += 1
                at = end
            at += 1
        start[row] = size
    return start, places[:size], counts[:size]


@kernel
def _table(known: Array, room: int) -> Array:
    slots, at, number = np.full((room, 2), -1, np.int32), 0, 0
    while at < len(known):
        slot, end = _find(slots, known, known, at)
        slots[slot, 0], slots[slot, 1] = number, at
        at, number = end + 1, number + 1
    return slots


@kernel
def _look_up(slots: Array, known: Array, text: Array, places: Array) -> Array:
    numbers = np.empty(len(places), np.int32)
    for i in range(len(places)):
        numbers[i] = slots[_find(slots, known, text, np.int64(places[i]))[0], 0]
    return numbers


@inlined
def _find(slots: Array, known: Array, text: Array, start: Any) -> tuple[int, int]:
    """Return the slot that has the term at `start`, or else a free one for it, and where the term ends.

    A slot holds a term's number and its place in `known`. Unsigned places spare a check for negative ones.
    """
    end, hashed = start, np.int64(0)
    while text[np.uint64(end)] != _SPACE:
        hashed, end = (hashed ^ np.int64(text[np.uint64(end)])) * 0x100000001B3, end + 1  # FNV-1a's prime.
    slot = (hashed ^ hashed >> 29) & (len(slots) - 1)
    while slots[slot, 0] >= 0:
        at, offset = start, slots[slot, 1] - start
        while at <= end and text[np.uint64(at)] == known[np.uint64(at + offset)]:
            at += 1
        if at > end:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot), end
