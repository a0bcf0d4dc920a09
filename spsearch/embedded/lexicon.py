"""Looks up many terms' numbers at once, in a compiled hash table.

A dict takes several times as long, since each look-up follows pointers to objects all over the memory.
"""

from collections.abc import Iterable

import numpy as np

from spsearch.embedded.kernels import kernel, leaf
from spsearch.embedded.postings import Array

_SPACE = ord(" ")  # It ends each term, and no term has one.


class Lexicon:
    def __init__(self, vocabulary: dict[str, int]) -> None:
        self._spelled = _spelled([vocabulary])
        self._slots = np.full((2 << len(vocabulary).bit_length(), 2), -1, np.int64)
        _fill(self._slots, self._spelled)

    def numbers(self, groups: Iterable[Iterable[str]], size: int) -> Array:
        """The groups have `size` terms in all. One that is unknown gets -1."""
        terms = _spelled(groups)
        if np.count_nonzero(terms == _SPACE) != size:
            raise ValueError("A term is empty or has a space, which no analyzer allows.")
        found = np.empty(size, np.int32)
        _look_up(self._slots, self._spelled, terms, found)
        return found


def _spelled(groups: Iterable[Iterable[str]]) -> Array:
    lines = [line for group in groups if (line := " ".join(group))]
    return np.frombuffer(" ".join([*lines, ""]).encode(errors="surrogatepass"), np.uint8)


@kernel
def _fill(slots: Array, known: Array) -> None:
    """A slot holds a term's number, and where the term starts."""
    start, number = 0, 0
    while start < len(known):
        slot, end = _find(slots, known, known, start)
        slots[slot, 0], slots[slot, 1] = number, start
        start, number = end + 1, number + 1


@kernel
def _look_up(slots: Array, known: Array, terms: Array, found: Array) -> None:
    end = -1
    for i in range(len(found)):
        slot, end = _find(slots, known, terms, end + 1)
        found[i] = slots[slot, 0]


@leaf
def _find(slots: Array, known: Array, terms: Array, start: int) -> tuple[int, int]:
    """Return the slot that has the term at `start`, or else a free one for it, and where the term ends."""
    end, hashed = start, 0
    while terms[end] != _SPACE:
        hashed, end = (hashed ^ terms[end]) * 0x100000001B3, end + 1  # FNV-1a's prime.
    slot = (hashed ^ hashed >> 29) & (len(slots) - 1)
    while slots[slot, 0] >= 0:
        at, offset = start, slots[slot, 1] - start
        while at <= end and terms[at] == known[at + offset]:
            at += 1
        if at > end:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot, end
