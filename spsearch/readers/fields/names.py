"""Finds and lists the names of fields, ignoring case, spacing and Unicode form."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import EXPORTED, Document, values_at
from spsearch.model.rich_text import is_tree, tree_text

TEXT_NAMES = frozenset(
    {"text", "body", "content", "contents", "counts", "abstract", "article", "description", "document"}
    | {"message", "comment", "review", "sentence", "passage", "full_text"}
)
_MAX_LISTED = 20  # Names in one message.


@lru_cache(maxsize=4096)
def _cached_fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())


def fold(name: str) -> str:
    """Normalise a name's case, spaces and Unicode form. A very long one would only fill the cache."""
    return _cached_fold(name) if len(name) < 256 else name


def body_field(text_fields: Sequence[str]) -> str | None:
    """Return the text field whose name makes it the place for the body of a page or post."""
    usual = [name for name in text_fields if fold(name) in TEXT_NAMES]
    return min(usual, key=lambda name: fold(name) not in ("text", "body", "content"), default=None)


def respell(document: Document, names: Collection[str]) -> Document:
    """Rename the fields that differ from one of `names` only in case, spaces or form of accents."""
    for name in names:
        if name in document:
            continue
        folded = fold(name)
        keys = [key for key in document if fold(key) == folded and key not in names]
        if len(keys) > 1:
            raise InputError(f"The fields {name_list(keys)} could each be {name!r}. Rename all but one.")
        if keys:
            document = {name if key == keys[0] else key: value for key, value in document.items()}
    return document


def has_field(document: Document, name: str) -> bool:
    return fold(name) in map(fold, document) or next(values_at(document, name), None) is not None


def field_names(documents: Iterable[Document]) -> list[str]:
    return list(dict.fromkeys(path for document in documents for path, _ in leaves(document)))


def name_list(names: Sequence[str]) -> str:
    shown = ", ".join(name if name.isidentifier() else f"{name!r:.40}" for name in names[:_MAX_LISTED])
    return shown + (f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else "")


def leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield dotted paths with their values. Term counts are one value, as are rich text and anything deep."""
    if path == EXPORTED:
        return
    if path and is_tree(value):
        with suppress(RecursionError):  # The record will be refused for its depth.
            yield path, tree_text(value)
    elif isinstance(value, list) and value and depth < 8:
        for element in value[:100]:
            yield from leaves(element, path, depth + 1)
    elif isinstance(value, dict) and depth < 8 and not (path and _is_term_vector(path, value)):
        for name, element in value.items():
            yield from leaves(element, f"{path}.{name}" if path else name, depth + 1)
    else:
        yield path, value


def _is_term_vector(path: str, value: dict[str, Any]) -> bool:
    return fold(path) in TEXT_NAMES and all(isinstance(count, int | float) for count in value.values())
