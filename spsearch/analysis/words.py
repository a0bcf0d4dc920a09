"""The standard analyzer's words: runs of letters, digits and their marks, normalised and case-folded."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

import regex

from spsearch.analysis.accents import without_accents
from spsearch.analysis.hyphenation import with_broken_words_joined
from spsearch.analysis.identifiers import identifier_parts
from spsearch.analysis.korean import has_korean, korean_terms

_ASCII = bytes(code if bytes([code]).isalnum() else ord(" ") for code in range(256)).lower()
_ALL_ASCII = bytes(range(128))
_PUNCTUATION = frozenset("£€¥§©®°±×·•«»‘’“”„–—…\xa0")  # Often all that English prose has beyond ASCII.

# The rest of a word, and the words after it that start beyond ASCII.
_BEYOND_ASCII = re.compile(r"[^ ]*+(?: ++[^ ]{0,2}?[^\x00-\x7f][^ ]*+)*+")
# Chinese, Japanese, and the scripts that Unicode breaks by dictionary: Thai, Lao, Khmer, Myanmar.
_UNSPACED = r"[[\p{Han}\p{Hiragana}\p{Katakana}\u30fc\p{Line_Break=SA}]&&[\p{L}\p{Nl}]]"
_SPACED = rf"[[\p{{L}}\p{{N}}]--{_UNSPACED}]"
_WORD = regex.compile(rf"(?V1)({_SPACED}[{_SPACED}\p{{M}}]*)|((?:{_UNSPACED}\p{{M}}*)+)")
_CHARACTER = regex.compile(r".\p{M}*")  # With its marks.
# Soft hyphens, joiners and variation selectors sit inside words. A zero-width space separates them.
_IGNORABLE = regex.compile(r"(?V1)[\p{Default_Ignorable_Code_Point}--\u200b]")


def words(text: str) -> list[str]:
    return spaced_words(text).split()


def spaced_words(text: str, language: str = "standard") -> str:
    """Return the words as they are written, but for their case, with one or more spaces between them."""
    return _by_runs(_with_turkish_i(text) if language == "turkish" else text, _ascii_words, _unicode_words)


def spaced_terms(text: str, language: str = "standard") -> str:
    """As `spaced_words`, but also folds accents, joins broken words, and splits camelCase and Korean."""
    text = with_broken_words_joined(text)
    if language == "turkish":  # Identifiers are split first, while their capitals still show.
        text = _with_turkish_i(text + identifier_parts(text)).lower()
    return _by_runs(text, _ascii_terms, partial(_unicode_terms, language=language))


def _with_turkish_i(text: str) -> str:
    """In Turkish, the capital I belongs to a dotless ı."""
    return text.replace("I\u0307", "i").replace("I", "ı")


def _by_runs(text: str, of_ascii: Callable[[str], str], of_unicode: Callable[[str], list[str]]) -> str:
    """Apply `of_unicode` only to words beyond ASCII. On the rest, `of_ascii` is many times faster.

    No word reaches across a space, so one £ need not slow down a whole article.
    """
    if text.isascii():
        return of_ascii(text)
    beyond_ascii = text.encode(errors="replace").translate(None, _ALL_ASCII).decode()
    if _PUNCTUATION.issuperset(beyond_ascii):
        return of_ascii(text.encode("ascii", "replace").decode())
    pieces, done, marks = [], 0, text.replace("?", "!").encode("ascii", "replace")
    while (first := marks.find(b"?", done)) >= 0:  # Many times quicker than a pattern's search.
        run = _BEYOND_ASCII.match(text, first + 1)
        start, end = max(done, text.rfind(" ", done, first)), run.end() if run else first + 1
        pieces += [of_ascii(text[done:start]), *of_unicode(text[start:end])]
        done = end
    return " ".join([*pieces, of_ascii(text[done:])])


def _ascii_words(text: str) -> str:
    return text.encode().translate(_ASCII).decode()


def _ascii_terms(text: str) -> str:
    return _ascii_words(text + identifier_parts(text))


def _unicode_words(text: str) -> list[str]:
    return _split(_case_folded(_normalised(text)))


def _unicode_terms(text: str, language: str) -> list[str]:
    text = _normalised(text)
    text = without_accents(_case_folded(text + identifier_parts(text)), language)
    found = _split(text)
    return [term for word in found for term in korean_terms(word)] if has_korean(text) else found


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", _IGNORABLE.sub("", text))


def _case_folded(text: str) -> str:
    # Folding can decompose a letter, and leaves a dot on the i from İ.
    return unicodedata.normalize("NFKC", text.casefold()).replace("i\u0307", "i")


def _split(text: str) -> list[str]:
    """Split into words. A script without spaces gives overlapping bigrams, as Lucene's CJK filter does."""
    found = []
    for word, unspaced in _WORD.findall(text):
        if word:
            found.append(word)
        else:
            characters = _CHARACTER.findall(unspaced)
            found += list(map(str.__add__, characters, characters[1:])) or characters
    return found
