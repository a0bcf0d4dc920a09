"""Which fields hold the text and the id, and under what spelling."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import Document, values_at

TEXT_NAMES = frozenset(
    {"text", "body", "content", "contents", "counts", "abstract", "article", "description", "document"}
    | {"message", "comment", "review", "sentence", "passage", "full_text"}
)
_LEAD = 3  # A field is obviously the text when it has this many times the words of any other.
_LISTED = 20  # Names in one message.


@lru_cache(maxsize=4096)
def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "").split())


def fold(name: str) -> str:
    """Return what the spellings of a name share, whatever their case, spaces and form of accents."""
    return _fold(name) if len(name) < 256 else name


def respell(document: Document, names: Sequence[str]) -> Document:
    """Give the fields that are other spellings of `names` those names."""
    for name in names:
        if name in document:
            continue
        folded = fold(name)
        keys = [key for key in document if fold(key) == folded and key not in names]
        if len(keys) > 1:
            raise InputError(f"The fields {listing(keys)} could each be {name!r}. Rename all but one.")
        if keys:
            document = {name if key == keys[0] else key: value for key, value in document.items()}
    return document


def has_field(document: Document, name: str) -> bool:
    return fold(name) in map(fold, document) or next(values_at(document, name), None) is not None


def field_names(documents: Iterable[Document]) -> list[str]:
    return list(dict.fromkeys(path for document in documents for path, _ in _leaves(document)))


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(name if name.isidentifier() else f"{name!r:.40}" for name in names[:_LISTED])
    return shown + (f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else "")


def text_candidates(documents: Sequence[Document], id_field: str) -> tuple[str | None, list[str]]:
    """Return the field that is obviously the text, if one is, and all that could be, wordiest first."""
    words: dict[str, float] = defaultdict(float)
    for document in documents:
        for path, value in _leaves(document):
            if fold(path) != fold(id_field) and (size := _words(value)):
                words[path] += size
    ranked = sorted(words, key=lambda path: -words[path])
    if not ranked:
        return None, []
    best = ranked[0]
    rivals = [path for path in ranked[1:] if words[path] * _LEAD > words[best]]
    named = [path for path in (best, *rivals) if fold(path.rpartition(".")[2]) in TEXT_NAMES]
    if best in named:
        return (best if named == [best] else None), ranked
    # A field of single words holds labels or codes, even when it is the only one.
    prose = words[best] >= (_LEAD if len(ranked) > 1 else 1.5) * len(documents)
    return (best if prose and not rivals else None), ranked


def _words(value: Any) -> float:
    if isinstance(value, dict):
        return len(value)
    if not isinstance(value, str) or not any(map(str.isalpha, value)):
        return 0
    # Scripts without spaces take about six bytes a word. Links and codes, in ASCII, count as one.
    return value.count(" ") + 1 if value.isascii() else max(1, len(value.encode(errors="replace")) / 6)


def _leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield dotted paths with their values. Term counts are one value, and so is anything deep."""
    if isinstance(value, list) and value and depth < 8:
        for element in value[:100]:
            yield from _leaves(element, path, depth + 1)
    elif isinstance(value, dict) and depth < 8 and not (path and _are_counts(path, value)):
        for name, element in value.items():
            yield from _leaves(element, f"{path}.{name}" if path else name, depth + 1)
    else:
        yield path, value


def _are_counts(path: str, value: dict[str, Any]) -> bool:
    return fold(path) in TEXT_NAMES and all(isinstance(count, int | float) for count in value.values())
