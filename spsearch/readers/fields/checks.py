"""What an index would refuse in a document, found while its file and line are still known."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

import orjson

from spsearch.errors import InputError
from spsearch.model.documents import (
    MAX_COUNT,
    MAX_DEPTH,
    MAX_DOCUMENT_BYTES,
    MAX_TERMS,
    Document,
    as_count,
    texts_of,
)
from spsearch.readers.decoding.encodings import UNDECODABLE
from spsearch.readers.decoding.source import TOO_LARGE

TOO_DEEP = f"The record is nested more than {MAX_DEPTH} levels deep. Flatten it."
_SURROGATE = re.compile("[\ud800-\udfff]")
_PLAIN_TYPES = frozenset({str, bool, type(None)})


def check(document: Document, text_fields: Sequence[str]) -> bytes:
    """Return the document as JSON, or raise InputError."""
    if not _PLAIN_TYPES.issuperset(map(type, document.values())):
        for name, value in document.items():
            _check_numbers(name, value, 2)
        _check_counts(texts_of(document, text_fields))
    try:
        encoded = orjson.dumps(document)
    except orjson.JSONEncodeError as error:
        for name, value in document.items():
            _check_strings([name, value])
        raise InputError(f"The record cannot be stored as JSON ({error}). Correct it.") from None
    if len(encoded) > MAX_DOCUMENT_BYTES:
        raise InputError(TOO_LARGE)
    return encoded


def check_text(text: str) -> None:
    """Refuse a string with an undecodable byte or half a character in it."""
    if match := _SURROGATE.search(text):
        before = text[max(0, match.start() - 20) : match.start()]
        if match[0] == UNDECODABLE:
            raise InputError(
                f"The byte after {before!r} is not valid in the file's encoding. "
                "Correct it, or pass --encoding."
            )
        raise InputError(f"{match[0]!r} after {before!r} is half a character. Complete or remove it.")


def _check_strings(value: Any) -> None:
    if isinstance(value, str):
        check_text(value)
    elif isinstance(value, dict | list):
        for element in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_strings(element)


def _check_numbers(name: str, value: Any, depth: int) -> None:
    kind = type(value)
    if kind is int:
        if not -(2**63) <= value < 2**64:
            raise InputError(f"The field {name!r:.60} has an integer beyond 64 bits. Write it as a string.")
    elif kind is float:
        if not math.isfinite(value):
            raise InputError(f"The field {name!r:.60} holds {value}, which JSON lacks. Write null instead.")
    elif kind is dict or kind is list:
        if depth > MAX_DEPTH:
            raise InputError(TOO_DEEP)
        elements = value.values() if kind is dict else value
        if _are_valid_counts(elements):
            return
        for element in elements:
            if type(element) is not str:
                _check_numbers(name, element, depth + 1)


def _are_valid_counts(values: Collection[Any]) -> bool:
    """Pass the common case without a Python loop."""
    return set(map(type, values)) == {int} and min(values) > 0 and max(values) <= MAX_COUNT


def _check_counts(texts: list[Any]) -> None:
    vectors = [text for text in texts if isinstance(text, dict)]
    if sum(map(len, vectors)) > MAX_TERMS and len(set().union(*vectors)) > MAX_TERMS:
        raise InputError(f"The record has more than {MAX_TERMS:,} terms. Split it into smaller documents.")
    for vector in vectors:
        if not _are_valid_counts(vector.values()):
            vector.update({term: as_count(term, count) for term, count in vector.items()})
