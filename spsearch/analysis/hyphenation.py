"""Joins the words that were broken at a line's end, as in text from a PDF or a manual page."""

import re

_LINE_END = r"[ \t]*+(?:\r?\n|\r|\f)[ \t]*+"
_SOFT_BREAK = re.compile(rf"\xad{_LINE_END}")
_HARD_BREAK = re.compile(rf"-{_LINE_END}(?=([^\W\d_]{{2,}}+)(-?))")
_BEFORE_BREAK = re.compile(r"[^\W\d_]++(-?)")  # It is matched against reversed text.
_HYPHENATED = re.compile(r"\b([^\W\d_]++)-(?=([^\W\d_]++))")
_CONJUNCTIONS = ("and", "or", "und", "oder")  # As in "pre- and post-war".
_LONGEST_PART = 60


def with_broken_words_joined(text: str) -> str:
    if "\n" not in text:
        return text
    if "\xad" in text:
        text = _SOFT_BREAK.sub("", text)
    text = text.replace("\u2010", "-")  # Unicode's own hyphen.
    if "-" not in text or not _HARD_BREAK.search(text):
        return text
    compounds = set(_HYPHENATED.findall(text.lower()))

    def joined(found: re.Match[str]) -> str:
        """The hyphen stays where it seems to belong to the word."""
        before = _BEFORE_BREAK.match(text[max(0, found.start() - _LONGEST_PART) : found.start()][::-1])
        if not before or before[1] or found[2]:  # There is no word, or one such as state-of-the-art.
            return found[0]
        start, end = before[0][::-1], found[1]
        is_one_word = (
            len(start) > 1
            and (end.isupper() if start.isupper() else not end[0].isupper())
            and end not in _CONJUNCTIONS
            and (start.lower(), end.lower()) not in compounds
        )
        return "" if is_one_word else found[0]

    return _HARD_BREAK.sub(joined, text)
