"""Encodes a term vector as one string, such as `++red/+fox/` for red twice and fox once.

The string uses only base64's alphabet. So the server can take it as words, for the postings, and as
binary, for the doc values, while `_source` holds it once, in a form that compresses against the text.

- A token is a term of lower-case ASCII letters and digits. Any other term is `0x` and its UTF-8 in hex.
- A cell is a token and then its count in binary, with `+` for 0 and `/` for 1.
- Leading zeros pad the cells to a multiple of four characters.

painless/vector.painless reads it.
"""

import re
from binascii import a2b_base64
from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import accumulate, chain
from operator import add
from string import ascii_lowercase, digits
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spsearch.model.documents import TermVector

_ESCAPE = "0x"
_PLAIN = re.compile("[a-z0-9]+")
_PLAIN_BYTES = (ascii_lowercase + digits).encode()
_CELL = re.compile("[a-z0-9]+[+/]+")
_ONLY_TOKENS = str.maketrans("+/", "  ")
_ONLY_SIGNS = {code: code if chr(code) in "+/" else " " for code in range(128)}
_TO_SIGNS, _TO_BITS = str.maketrans("01", "+/"), str.maketrans("+/", "01")


class VectorBatch(NamedTuple):
    """Term vectors as compressed sparse rows, with the terms as strings."""

    start: NDArray[np.intp]
    names: list[str]
    counts: NDArray[Any]

    @classmethod
    def of(cls, vectors: Collection[TermVector]) -> "VectorBatch":
        counts = np.fromiter(chain.from_iterable([each.values() for each in vectors]), float)
        return cls(np.array([0, *accumulate(map(len, vectors))]), list(chain.from_iterable(vectors)), counts)


def token(term: str) -> str:
    plain = _PLAIN.fullmatch(term) and not term.startswith(_ESCAPE)
    return term if plain else _ESCAPE + term.encode().hex()


def cells(vector: TermVector) -> list[str]:
    together = "".join(vector)  # Most documents have only plain terms, and one check is three times as fast.
    plain = together.isascii() and not together.encode().translate(None, _PLAIN_BYTES)
    tokens = vector if plain and _ESCAPE not in together else map(token, vector)
    return list(map(add, tokens, map(_signs, vector.values())))


def join(encoded_cells: Iterable[str]) -> str:
    text = "".join(encoded_cells)
    return "+" * (-len(text) % 4) + text


def split(encoded: str) -> list[str]:
    return _CELL.findall(encoded)


def parse_cell(cell: str) -> tuple[str, int]:
    """Return a cell's token and count."""
    name = cell.rstrip("+/")
    return name, _count(cell[len(name) :])


def decode(encoded: str) -> TermVector:
    encoded = encoded.lstrip("+")
    signs = encoded.translate(_ONLY_SIGNS).split()
    return dict(zip(_terms(encoded), map(_count, signs), strict=False))


def decode_all(encoded: Iterable[str]) -> VectorBatch:
    """Decode many vectors at once, which is three times as fast, and saves 2 ms of a `related` search."""
    whole = [each[: max(each.rfind("+"), each.rfind("/")) + 1].lstrip("+/") for each in encoded]
    text = "".join(whole)
    names = _terms(text)
    codes = np.frombuffer(text.encode(), np.uint8)
    signs = np.flatnonzero(codes <= ord("/"))  # Digits and letters come after the signs.
    first = np.diff(signs, prepend=-2) > 1
    last, cell = signs[np.roll(first, -1)], first.cumsum() - 1
    counts = np.bincount(cell, (codes[signs] == ord("/")) * np.exp2(last[cell] - signs), len(names))
    return VectorBatch(last.searchsorted([0, *accumulate(map(len, whole))]), names, counts)


def key(name: str) -> int:
    """Return a token's 64-bit hash, as `readCell` in vector.painless computes it. It is never stored."""
    hashed = 0
    for start in range(0, len(name) + 1, 9):
        symbols = int.from_bytes(a2b_base64(name[start : start + 9].rjust(12, "A")))  # A is zero.
        hashed = (hashed ^ symbols) * 0x9E3779B97F4A7C15 % 2**64
        hashed ^= hashed >> 32
    return hashed


def _terms(encoded: str) -> list[str]:
    names = encoded.translate(_ONLY_TOKENS).split()
    return [_term(name) if name[0] == "0" else name for name in names] if _ESCAPE in encoded else names


def _term(name: str) -> str:
    return bytes.fromhex(name[len(_ESCAPE) :]).decode() if name.startswith(_ESCAPE) else name


@lru_cache(1024)
def _signs(count: int) -> str:
    return f"{count:b}".translate(_TO_SIGNS)


@lru_cache(1024)
def _count(signs: str) -> int:
    return int(signs.translate(_TO_BITS), 2)
