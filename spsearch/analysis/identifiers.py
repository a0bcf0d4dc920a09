"""A name in camel case counts both whole and in parts: `readFile` gives readfile, read and file."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise

# Patterns look at the shape of a text, which has a for each lower-case letter, A for each capital, 0 for
# each digit and a space for the rest. That is several times quicker than testing the characters themselves.
_SHAPES = {"Ll": "a", "Mn": "a", "Lu": "A", "Nd": "0"}
# A part starts at the F of readFile, and at the S of HTTPServer and utf8Stream, but not at the L of URLs.
_PART_START = re.compile(rb"A(?<=[^ ]A)(?:(?<=aA)|(?=aa))")
_LONGEST_IDENTIFIER = 100  # Characters. What is longer is a key or encoded data.


class _Shapes(dict[int, str]):
    """A table for `str.translate` that works out each character when it first meets it."""

    def __missing__(self, code: int) -> str:
        return self.setdefault(code, _SHAPES.get(unicodedata.category(chr(code)), " "))


_ANY_SHAPES = _Shapes()
_ASCII_SHAPES = "".join(_ANY_SHAPES[code] for code in range(256)).encode()


def identifier_parts(text: str) -> str:
    """Return the parts of a text's identifiers, as they are written, with a space before each."""
    shape = text.encode().translate(_ASCII_SHAPES) if text.isascii() else text.translate(_ANY_SHAPES).encode()
    parts, end = [], shape.find(b"A")
    while end >= 0 and (found := _PART_START.search(shape, end)):
        start, end = shape.rfind(b" ", 0, found.start()) + 1, shape.find(b" ", found.start())
        word = slice(start, end if end >= 0 else len(shape))
        if word.stop - start <= _LONGEST_IDENTIFIER:
            parts.append(_parts(text[word], shape[word]))
    return "".join(parts)


@lru_cache(2**12)
def _parts(word: str, shape: bytes) -> str:
    cuts = [0, *(found.start() for found in _PART_START.finditer(shape)), len(word)]
    return "".join(f" {word[start:end]}" for start, end in pairwise(cuts))
