"""Counts examples' terms and looks up their numbers, in compiled hash tables.

With Python's dicts, which need an object for each word, a search of a small index takes 12 to 44% longer
by a text, and 4 to 13% longer by an id.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from spsearch.embedded.kernels.compiling import inlined, kernel
from spsearch.model.arrays import Array
from spsearch.model.documents import TermVector
from spsearch.model.lazy_vector import LazyTermVector

_SPACE = ord(" ")  # It ends each term, and no term has one.


class Counted(NamedTuple):
    """Examples as compressed sparse rows, in which a term is an offset into `text`."""

    text: Array
    start: Array
    offsets: Array
    counts: Array


class Lexicon:
    def __init__(self, vocabulary: dict[str, int]) -> None:
        self._dictionary = np.frombuffer(" ".join([*vocabulary, ""]).encode(), np.uint8)
        self._slots = _table(self._dictionary, 2 << len(vocabulary).bit_length())

    def numbers(self, examples: Counted) -> Array:
        """Return each term's number, or -1 if the segment lacks it."""
        if not len(self._dictionary):
            return np.full(len(examples.offsets), -1, np.int32)
        return _look_up(self._slots, self._dictionary, examples.text, examples.offsets)


def counted(vectors: Sequence[TermVector]) -> Counted:
    lines = [
        each.terms if isinstance(each, LazyTermVector) else " ".join(each).encode(errors="surrogatepass")
        for each in vectors
    ]
    text = np.frombuffer(b" ".join([*lines, b""]), np.uint8)
    start, offsets, counts = _count(text, np.array([0, *accumulate(len(line) + 1 for line in lines)]))
    for row, vector in enumerate(vectors):
        if not isinstance(vector, LazyTermVector):
            counts[start[row] : start[row + 1]] = list(vector.values())
    return Counted(text, start, offsets, counts)


@kernel
def _count(text: Array, edges: Array) -> tuple[Array, Array, Array]:
    start, size = np.zeros(len(edges), np.int64), 0
    offsets, counts = np.empty(len(text) // 2, np.uint32), np.empty(len(text) // 2, np.int32)
    for row in range(1, len(edges)):
        at, capacity = edges[row - 1], 2
        while capacity <= (edges[row] - at) // 2:
            capacity *= 2
        slots = np.full((capacity, 2), -1, np.int32)
        while at < edges[row]:
            if text[at] != _SPACE:
                slot, end = _find(slots, text, text, at)
                if slots[slot, 0] < 0:
                    slots[slot, 0], slots[slot, 1], offsets[size], counts[size] = size, at, at, 0
                    size += 1
                counts[slots[slot, 0]] += 1
                at = end
            at += 1
        start[row] = size
    return start, offsets[:size], counts[:size]


@kernel
def _table(dictionary: Array, capacity: int) -> Array:
    slots, at, number = np.full((capacity, 2), -1, np.int32), 0, 0
    while at < len(dictionary):
        slot, end = _find(slots, dictionary, dictionary, at)
        slots[slot, 0], slots[slot, 1] = number, at
        at, number = end + 1, number + 1
    return slots


@kernel
def _look_up(slots: Array, dictionary: Array, text: Array, offsets: Array) -> Array:
    numbers = np.empty(len(offsets), np.int32)
    for i in range(len(offsets)):
        numbers[i] = slots[_find(slots, dictionary, text, np.int64(offsets[i]))[0], 0]
    return numbers


@inlined
def _find(slots: Array, dictionary: Array, text: Array, start: Any) -> tuple[int, int]:
    """Return the slot that has the term at `start`, or else a free one for it, and where the term ends.

    A slot holds a term's number and its offset in `dictionary`. Unsigned indices save a check of their sign.
    """
    end, hashed = start, np.int64(0)
    while text[np.uint64(end)] != _SPACE:
        hashed, end = (hashed ^ np.int64(text[np.uint64(end)])) * 0x100000001B3, end + 1  # FNV-1a's prime.
    slot = (hashed ^ hashed >> 29) & (len(slots) - 1)
    while slots[slot, 0] >= 0:
        at, offset = start, slots[slot, 1] - start
        while at <= end and text[np.uint64(at)] == dictionary[np.uint64(at + offset)]:
            at += 1
        if at > end:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot), end
