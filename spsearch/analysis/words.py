"""The standard analyzer's words: runs of letters, digits and their marks, normalised and case-folded."""

import re
import unicodedata
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from regex import Pattern

_ASCII = bytes(code if bytes([code]).isalnum() else ord(" ") for code in range(256)).lower()

# The rest of a word, and the words after it that start beyond ASCII.
_BEYOND_ASCII = re.compile(r"[^ ]*+(?: ++[^ ]{0,2}?[^\x00-\x7f][^ ]*+)*+")
# Chinese, Japanese, and the scripts that Unicode breaks by dictionary: Thai, Lao, Khmer, Myanmar.
_UNSPACED = r"[[\p{Han}\p{Hiragana}\p{Katakana}\u30fc\p{Line_Break=SA}]&&[\p{L}\p{Nl}]]"
_SPACED = rf"[[\p{{L}}\p{{N}}]--{_UNSPACED}]"


def words(text: str) -> list[str]:
    return spaced_words(text).split()


def spaced_words(text: str) -> str:
    """Return the words, with one or more spaces between them."""
    if text.isascii():  # The same words as `_any_words`, many times faster.
        return text.encode().translate(_ASCII).decode()
    # Nothing reaches across a space, so one £ need not slow down a whole article.
    pieces, done, marks = [], 0, text.replace("?", "!").encode("ascii", "replace")
    while (first := marks.find(b"?", done)) >= 0:  # Many times quicker than a pattern's search.
        run = _BEYOND_ASCII.match(text, first + 1)
        start, end = max(done, text.rfind(" ", done, first)), run.end() if run else first + 1
        pieces += [spaced_words(text[done:start]), *_any_words(text[start:end])]
        done = end
    return " ".join([*pieces, spaced_words(text[done:])])


def _any_words(text: str) -> list[str]:
    invisible, run, character = _patterns()
    folded = unicodedata.normalize("NFKC", invisible.sub("", text)).casefold()
    # Folding can decompose a letter, and leaves a dot on the i from İ.
    folded = unicodedata.normalize("NFKC", folded).replace("i\u0307", "i")
    found = []
    for word, unspaced in run.findall(folded):
        if word:
            found.append(word)
        else:
            characters = character.findall(unspaced)
            found += list(map(str.__add__, characters, characters[1:])) or characters
    return found


@cache
def _patterns() -> "tuple[Pattern[str], Pattern[str], Pattern[str]]":
    import regex

    return (
        # Soft hyphens, joiners and variation selectors sit inside words. A zero-width space parts them.
        regex.compile(r"(?V1)[\p{Default_Ignorable_Code_Point}--\u200b]"),
        regex.compile(rf"(?V1)({_SPACED}[{_SPACED}\p{{M}}]*)|((?:{_UNSPACED}\p{{M}}*)+)"),
        regex.compile(r".\p{M}*"),
    )
