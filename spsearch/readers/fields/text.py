"""Which field holds the text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from spsearch.model.documents import Document
from spsearch.readers.fields.names import TEXT_NAMES, fold, leaves

_WORD_RATIO = 3  # A field is obviously the text when it has this many times the words of any other.
_PROSE_WORDS = 3  # A value with fewer words is more likely a name or a label.


def has_prose(documents: Sequence[Document]) -> bool:
    """Whether some field could be the text, unlike in a list of users or labels."""
    return any(
        _word_count(value) >= (1 if fold(path.rpartition(".")[2]) in TEXT_NAMES else _PROSE_WORDS)
        for document in documents[:20]
        for path, value in leaves(document)
    )


def text_candidates(documents: Sequence[Document], id_field: str) -> tuple[str | None, list[str]]:
    """Return the field that is obviously the text, if one is, and all that could be, wordiest first."""
    words: dict[str, float] = defaultdict(float)
    for document in documents:
        for path, value in leaves(document):
            if fold(path) != fold(id_field) and (size := _word_count(value)):
                words[path] += size
    ranked = sorted(words, key=lambda path: -words[path])
    if not ranked:
        return None, []
    best = ranked[0]
    rivals = [path for path in ranked[1:] if words[path] * _WORD_RATIO > words[best]]
    named = [path for path in (best, *rivals) if fold(path.rpartition(".")[2]) in TEXT_NAMES]
    if best in named:
        return (best if named == [best] else None), ranked
    # A field of single words holds labels or codes, even when it is the only one.
    prose = words[best] >= (_PROSE_WORDS if len(ranked) > 1 else 1.5) * len(documents)
    return (best if prose and not rivals else None), ranked


def _word_count(value: Any) -> float:
    if isinstance(value, dict):
        return len(value)
    if not isinstance(value, str) or not any(map(str.isalpha, value)):
        return 0
    # Scripts without spaces take about six bytes a word. Links and codes, in ASCII, count as one.
    return value.count(" ") + 1 if value.isascii() else max(1, len(value.encode(errors="replace")) / 6)
