"""Reads the labels or the links that a field holds, as people and spreadsheets write them."""

import re
from collections.abc import Container, Iterator, Mapping
from typing import Any

from spsearch.model.documents import values_at

_BETWEEN_LINKS = re.compile(r"[,;|\n]")
_AROUND_A_LINK = " \t\r'\"[]#"  # As in a list that was printed into a cell, in [[a note]] and in #123.
_DIGIT = re.compile(r"\d")


def labels_of(document: Mapping[str, Any], field: str) -> frozenset[str]:
    """A field's values as text. A blank, as in an empty CSV cell, is no label."""
    values = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values_at(document, field))
    return frozenset(str(value) for value in values if str(value).strip())


def linked_ids(document: Mapping[str, Any], field: str, ids: Container[str]) -> set[str]:
    return {link for value in labels_of(document, field) for link in ids_in(value, ids)}


def ids_in(value: str, ids: Container[str]) -> Iterator[str]:
    """One cell of a table may list several ids. What is one of `ids` as it stands is never taken apart."""
    for part in [value] if value in ids else _BETWEEN_LINKS.split(value):
        bare = part.strip(_AROUND_A_LINK)
        words = [word.strip(_AROUND_A_LINK) for word in bare.split()]
        if whole := next((each for each in (part, part.strip(), bare) if each in ids), None):
            yield whole
        elif bare.endswith(".0") and bare[:-2] in ids:  # A column of numbers with blanks is saved as floats.
            yield bare[:-2]
        elif len(words) > 1 and all(word in ids or _DIGIT.search(word) for word in words):
            yield from words
        elif bare:
            yield bare
