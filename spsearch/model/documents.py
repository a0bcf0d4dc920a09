"""What a document is: an id, some text, and any other fields."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spsearch.errors import InputError
from spsearch.model.origins import Origin
from spsearch.model.rich_text import is_tree, tree_text

Document = dict[str, Any]
TermVector = Mapping[str, int]
"""How often each term occurs in one document. Every count is at least 1."""

MAX_ID_BYTES = 512  # The servers' limit, held on both engines so that they take the same documents.
MAX_COUNT = 2**31 - 1  # Counts are 32-bit integers in Painless and in the embedded arrays.
MAX_TERMS = 500_000  # Distinct terms in one document. War and Peace has about 20,000.
MAX_DEPTH = 64  # Levels of objects and arrays in one document.
MAX_DOCUMENT_BYTES = 32 * 2**20  # One document as JSON. War and Peace is about 3 MiB.

EXPORTED = "_spsearch"
"""The field in which an export carries what its documents do not tell: `settings` and term `counts`."""


@dataclass(frozen=True, slots=True)
class Record:
    """A document as an engine stores it. `document` holds only JSON values."""

    id: str
    document: Document
    vector: TermVector
    origin: Origin | None = None
    """Only for writing. `Engine.origins` reads it."""


def as_id(value: object) -> str:
    """Return the id that a value stands for: text as typed, and the number 7 as "7"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_number = math.isfinite(value) if isinstance(value, float) else hasattr(value, "__index__")
    if isinstance(value, bool) or not (isinstance(value, str) or is_number):
        raise InputError(f"{value!r:.60} cannot be an id. Give a string or a number.")
    text = str(value)
    if not 0 < len(text.encode(errors="replace")) <= MAX_ID_BYTES:
        raise InputError(f"{text!r:.60} cannot be an id. Give one of 1 to {MAX_ID_BYTES} bytes.")
    return text


def as_count(term: str, count: Any) -> int:
    """Return a term's ready-made count as an integer."""
    whole = hasattr(count, "__index__") or (isinstance(count, float) and count.is_integer())
    if isinstance(count, bool) or not whole or not 1 <= count <= MAX_COUNT:
        raise InputError(
            f"The term {term!r:.60} has the count {count!r:.60}. Give a whole number from 1 to {MAX_COUNT:,}."
        )
    return int(count)


def values_at(value: Any, path: str) -> Iterator[Any]:
    """Yield the values under a dotted path, as a server finds them: through arrays, and without nulls."""
    if isinstance(value, list | tuple):
        for element in value:
            yield from values_at(element, path)
    elif not path:
        if value is not None:
            yield value
    elif isinstance(value, Mapping):
        if path in value:
            yield from values_at(value[path], "")
        dot = path.find(".")
        while dot > 0:
            if path[:dot] in value:
                yield from values_at(value[path[:dot]], path[dot + 1 :])
            dot = path.find(".", dot + 1)


def texts_of(document: Mapping[str, Any], text_fields: Sequence[str]) -> list[Any]:
    """Return what makes up a document's bag of words: strings, or ready-made term counts."""
    values = (value for field in text_fields for value in values_at(document, field))
    return [tree_text(value) if type(value) is not str and is_tree(value) else value for value in values]


def set_id(document: Document, id_field: str, id: str) -> None:
    """Give a document the id that a server knows it by. Another one that it has moves to `source_id`."""
    own = document.get(id_field)
    if own is not None and str(own) not in (id, ""):
        document.setdefault("source_id", own)
    document[id_field] = id


def without(value: Any, paths: Sequence[str]) -> Any:
    """Return a copy of a document that lacks these dotted paths."""
    if isinstance(value, list):
        return [without(element, paths) for element in value]
    if not paths or not isinstance(value, dict):
        return value
    return {name: without(inner, _below(name, paths)) for name, inner in value.items() if name not in paths}


def only(value: Any, paths: Sequence[str]) -> Any:
    """Return a copy of a document that has only these dotted paths."""
    if isinstance(value, list):
        return [only(element, paths) for element in value if isinstance(element, dict | list)]
    kept = {}
    for name, inner in value.items():
        if name in paths:
            kept[name] = inner
        elif isinstance(inner, dict | list) and (below := _below(name, paths)):
            kept[name] = only(inner, below)
    return kept


def _below(name: str, paths: Sequence[str]) -> list[str]:
    return [path[len(name) + 1 :] for path in paths if path.startswith(name + ".")]
