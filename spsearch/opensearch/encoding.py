"""Spells a term vector as one string, such as `++red/+fox/` for red twice and fox once.

The string uses only base64's alphabet. So the server can take it as words, for the postings, and as
binary, for the doc values, while `_source` holds it once, in a form that compresses against the text.

- A token is a term of lower-case ASCII letters and digits. Any other term is `0x` and its UTF-8 in hex.
- A cell is a token and then its count in binary, with `+` for 0 and `/` for 1.
- Leading zeros pad the cells to a multiple of four characters.

painless/vector.painless reads it.
"""

import re
import string
from collections.abc import Iterable
from functools import lru_cache
from operator import add

from spsearch.model.documents import TermVector

_ESCAPE = "0x"
_PLAIN = re.compile("[a-z0-9]+")
_CELL = re.compile("[a-z0-9]+[+/]+")
_TOKEN_AND_COUNT = re.compile("([a-z0-9]+)([+/]+)")
_TO_SIGNS, _TO_BITS = str.maketrans("01", "+/"), str.maketrans("+/", "01")
_SYMBOLS = {c: i for i, c in enumerate(string.ascii_uppercase + string.ascii_lowercase + string.digits)}


def token(term: str) -> str:
    plain = _PLAIN.fullmatch(term) and not term.startswith(_ESCAPE)
    return term if plain else _ESCAPE + term.encode().hex()


def cells(vector: TermVector) -> list[str]:
    together = "".join(vector)
    plain = _PLAIN.fullmatch(together) and _ESCAPE not in together  # One check serves most documents.
    return list(map(add, vector if plain else map(token, vector), map(_signs, vector.values())))


def join(spelled_cells: Iterable[str]) -> str:
    text = "".join(spelled_cells)
    return "+" * (-len(text) % 4) + text


def split(spelled: str) -> list[str]:
    return _CELL.findall(spelled)


def parse_cell(cell: str) -> tuple[str, int]:
    """Return a cell's token and count."""
    name = cell.rstrip("+/")
    return name, _count(cell[len(name) :])


def decode(spelled: str) -> TermVector:
    found = _TOKEN_AND_COUNT.findall(spelled)
    if _ESCAPE in spelled:
        return {_term(name): _count(signs) for name, signs in found}
    return {name: _count(signs) for name, signs in found}


def key(name: str) -> int:
    """The 64-bit FNV-1a hash by which the script looks a token up. Nothing is stored under it."""
    hashed = 0xCBF29CE484222325
    for character in name:
        hashed = (hashed ^ _SYMBOLS[character]) * 0x100000001B3 & 0xFFFFFFFFFFFFFFFF
    return hashed


def _term(name: str) -> str:
    return bytes.fromhex(name[len(_ESCAPE) :]).decode() if name.startswith(_ESCAPE) else name


@lru_cache(1024)
def _signs(count: int) -> str:
    return f"{count:b}".translate(_TO_SIGNS)


@lru_cache(1024)
def _count(signs: str) -> int:
    return int(signs.translate(_TO_BITS), 2)
