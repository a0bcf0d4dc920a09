"""The block of fields that note tools and site generators put at the top of a text."""

import re
from typing import TypeVar

T = TypeVar("T")

# The first line inside must be a field, since a text may as well start with a horizontal rule.
_START = re.compile(
    r"""(---|\+\+\+)[ \t]*\r?\n(?=(?:[ \t]*+(?:#.*+)?\r?\n)*+(?:\1|[ \t]*+["']?\w[\w .'"/-]{0,60}[:=]))"""
)
_ENDS = {"---": re.compile(r"^(?:---|\.\.\.)[ \t]*\r?$", re.M), "+++": re.compile(r"^\+\+\+[ \t]*\r?$", re.M)}


class Body(str):
    """A file's text without its front matter. `whole` includes it, for an index that counts markup."""

    whole: str


def split_front_matter(text: str) -> tuple[str, str]:
    """Return the front matter, which may be empty, and the rest."""
    start = _START.match(text)
    end = start and _ENDS[start[1]].search(text, start.end())
    return (text[start.end() : end.start()], text[end.end() :].lstrip()) if start and end else ("", text)


def as_written(value: T) -> T | str:
    """Return a body with its front matter, and any other value as it is."""
    return value.whole if isinstance(value, Body) else value
