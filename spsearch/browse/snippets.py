"""Finds a hit's deciding terms in its text, and the passage that has most of them.

A term may be a stem from any analyzer, the server's too, so it is looked for by its spelling. The result
is a list of pieces, of which every second is a term. It is never markup.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

_PASSAGE = 200  # Characters: three or four lines in a column.
_BEFORE_TERM = 40  # Of those, before the first term.
_MOST_SEARCHED = 100_000  # Characters of one text, which takes a few milliseconds.
_MOST_OCCURRENCES = 50  # Of one term.
_UNSPACED_FROM = "\u0e00"  # Thai, and after it the other scripts that put no space between words.


class _Span(NamedTuple):
    start: int
    end: int
    rank: int  # Of its term. The weightiest has 0.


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
    text, shift = " ".join(text[:_MOST_SEARCHED].split()), len(title) + 1
    spans = _spans(f"{title}\n{text}", terms)
    in_text = [_Span(start - shift, end - shift, rank) for start, end, rank in spans if start >= shift]
    return _pieces(title, spans, 0, len(title)), _passage(text, in_text)


def _passage(text: str, spans: Sequence[_Span]) -> list[str]:
    def weight(start: int) -> float:
        ranks = {span.rank for span in spans if start <= span.start and span.end <= start + _PASSAGE}
        return sum(1 / (rank + 2) for rank in ranks)

    starts = [0, *(_word_start(text, span.start - _BEFORE_TERM, span.start) for span in spans)]
    start = max(starts, key=weight)
    start = min(start, _word_start(text, len(text) - _PASSAGE, start))  # Near the end, it starts earlier.
    end = len(text)
    if end > start + _PASSAGE:
        space = text.rfind(" ", start + _PASSAGE - _BEFORE_TERM, start + _PASSAGE + 1)
        end = space if space > 0 else start + _PASSAGE
    pieces = _pieces(text, spans, start, end)
    pieces[0] = "…" * (start > 0) + pieces[0]
    pieces[-1] += "…" * (end < len(text))
    return pieces


def _word_start(text: str, first: int, last: int) -> int:
    """Return the first start of a word from `first` to `last`, or `first` if there is none."""
    return 0 if first <= 0 else text.find(" ", first - 1, last) + 1 or first


def _spans(text: str, terms: Sequence[str]) -> list[_Span]:
    folded = fold(text)
    return sorted(
        _Span(start, end, rank)
        for rank, term in enumerate(terms)
        for start, end in _matches(folded, fold(term))
    )


def _matches(text: str, term: str) -> list[tuple[int, int]]:
    """Find the term as a whole word, or failing that as a stem, as `studi` is of `study`."""
    if term >= _UNSPACED_FROM:
        return [(at, at + len(term)) for at in islice(_occurrences(text, term), _MOST_OCCURRENCES)]
    whole_words = ((start, end) for start, end in _words_from(text, term) if end - start == len(term))
    prefixes = [term[: max(3, len(term) - cut)] for cut in (0, 1, 2)]
    for words in (whole_words, *(_words_from(text, prefix) for prefix in prefixes)):
        if found := list(islice(words, _MOST_OCCURRENCES)):
            return found
    return []


def _words_from(text: str, prefix: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each word that begins with the prefix."""
    for start in _occurrences(text, prefix):
        if not text[start - 1 : start].isalnum():
            end = start + len(prefix)
            while text[end : end + 1].isalnum():
                end += 1
            yield start, end


def _occurrences(text: str, term: str) -> Iterator[int]:
    at = -1
    while term and (at := text.find(term, at + 1)) >= 0:
        yield at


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
