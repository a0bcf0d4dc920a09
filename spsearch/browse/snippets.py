"""Finds a hit's deciding terms in its text, and the passage that has most of them.

A term may be a stem from any analyzer, the server's too, so it is looked for by its spelling. The result
is a list of pieces, of which every second is a term. It is never markup.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

_LENGTH = 200  # Characters: three or four lines in a column.
_LEAD = 40  # Of those, before the first term.
_SEARCHED = 100_000  # Characters of one text, which takes a few milliseconds.
_OCCURRENCES = 50  # Of one term.
_REST_OF_WORD = re.compile(r"[^\W_]*")
_UNSPACED_FROM = "\u0e00"  # Thai, and after it the other scripts that put no space between words.


class _Span(NamedTuple):
    start: int
    end: int
    rank: int


class _Folding(dict[int, str]):
    """Takes away case and accents, one character for one, so that positions stay as they are."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        if not "가" <= character <= "힣":  # A Korean syllable decomposes into letters, not into accents.
            character = unicodedata.normalize("NFKD", character)[0].casefold()[0]
        self[code] = character
        return character


_FOLDING = _Folding()


def fold(text: str) -> str:
    return text.lower() if text.isascii() else text.translate(_FOLDING)


def highlighted(title: str, text: str, terms: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the pieces of the title, and of the best passage. `terms` come with the weightiest first."""
    text, shift = " ".join(text[:_SEARCHED].split()), len(title) + 1
    spans = _spans(f"{title}\n{text}", terms)
    in_text = [_Span(start - shift, end - shift, rank) for start, end, rank in spans if start >= shift]
    return _pieces(title, spans, 0, len(title)), _passage(text, in_text)


def _passage(text: str, spans: Sequence[_Span]) -> list[str]:
    def weight(start: int) -> float:
        ranks = {span.rank for span in spans if start <= span.start and span.end <= start + _LENGTH}
        return sum(1 / (rank + 2) for rank in ranks)

    starts = [0, *(_word_start(text, span.start - _LEAD, span.start) for span in spans)]
    start = max(starts, key=weight)
    start = min(start, _word_start(text, len(text) - _LENGTH, start))
    end = len(text)
    if end > start + _LENGTH:
        space = text.rfind(" ", start + _LENGTH - _LEAD, start + _LENGTH + 1)
        end = space if space > 0 else start + _LENGTH
    pieces = _pieces(text, spans, start, end)
    pieces[0] = "…" * (start > 0) + pieces[0]
    pieces[-1] += "…" * (end < len(text))
    return pieces


def _word_start(text: str, first: int, last: int) -> int:
    return 0 if first <= 0 else text.find(" ", first - 1, last) + 1 or first


def _spans(text: str, terms: Sequence[str]) -> list[_Span]:
    folded = fold(text)
    return sorted(
        _Span(start, end, rank)
        for rank, term in enumerate(terms)
        for start, end in _matches(folded, fold(term))
    )


def _matches(text: str, term: str) -> list[tuple[int, int]]:
    """Where the term is a word. Only if it is nowhere is it taken for a stem, as `studi` is of `study`."""
    if term >= _UNSPACED_FROM:
        return [(at, at + len(term)) for at in islice(_occurrences(text, term), _OCCURRENCES)]
    shorter = (term[: max(3, len(term) - cut)] for cut in (1, 2))
    for stem, whole in ((term, True), (term, False), *((stem, False) for stem in shorter)):
        starts = (at for at in _occurrences(text, stem) if not text[at - 1 : at].isalnum())
        words = ((at, _word_end(text, at + len(stem))) for at in starts)
        if found := list(islice((w for w in words if not whole or w[1] - w[0] == len(stem)), _OCCURRENCES)):
            return found
    return []


def _occurrences(text: str, term: str) -> Iterator[int]:
    at = -1
    while term and (at := text.find(term, at + 1)) >= 0:
        yield at


def _word_end(text: str, at: int) -> int:
    found = _REST_OF_WORD.match(text, at)
    return found.end() if found else at


def _pieces(text: str, spans: Sequence[_Span], start: int, end: int) -> list[str]:
    cuts = [start]
    for span in spans:
        if span.start < start or span.end > end:
            continue
        if len(cuts) > 1 and span.start <= cuts[-1]:
            cuts[-1] = max(cuts[-1], span.end)
        else:
            cuts += [span.start, span.end]
    return [text[a:b] for a, b in pairwise([*cuts, end])]
