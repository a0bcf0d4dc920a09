"""Removes from a text what a reader would not see: HTML tags, link targets, images and front matter.

Signs such as * and # need no care, since they are never part of a word. An index holds counts that were
made by these rules, so a change to them needs a new `ANALYSIS_VERSION`.
"""

import re

import orjson

from spsearch.analysis.html import unescaped, without_entities, without_tags
from spsearch.analysis.links import without_links
from spsearch.model.front_matter import split_front_matter
from spsearch.model.rich_text import is_tree, tree_text
from spsearch.model.settings import ANALYSIS_VERSION

_STARTS = ("---", "+++", ".. ", "h1. ", "h2. ", "h3. ", "h4. ")
_LINE_STARTS = re.compile(r"\n(?:h[1-6]\. |\.\. |~~~)")
_DATA_URL = re.compile(r"data:[\w.+-]++/[\w.+-]++(?:;[\w=.-]++){0,4}?;base64,[\w+/=%-]*+", re.A)
_ANSI_ESCAPE = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]")
# Blocks and spans of code, in Markdown and in Jira.
_CODE = re.compile(
    r"^[ \t>]*+(?P<fence>`{3,}+|~{3,}+)[\w+#.-]*+(?P<block>[^`\n]*+\n(?s:.*?))(?:^[ \t>]*+(?P=fence)|\Z)"
    r"|\{(?P<macro>code|noformat)(?::[^{}\n]*+)?\}(?P<wiki>(?s:.*?))(?:\{(?P=macro)\}|\Z)"
    r"|(?P<ticks>`{1,3}+)(?P<span>[^`\n]++)(?P=ticks)",
    re.M,
)
_JSON = re.compile(r'\s*+(?:\[\s*+)?\{\s*+"')
_PLACEHOLDER = re.compile("\0([0-9]+)\0")


def visible_text(text: str, version: int = ANALYSIS_VERSION) -> str:
    """Return the text without its markup, by the rules of an analysis version from 2 on."""
    if not _may_have_markup(text):
        return text
    text = _stored_tree(text) or split_front_matter(unescaped(text))[1]
    text = text.replace("\0", " ")
    text = _DATA_URL.sub(" ", text) if ";" in text else text
    text = _ANSI_ESCAPE.sub("", text) if "\x1b" in text else text
    code: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        """Code keeps every word, so a number takes its place while the markup around it is removed."""
        code.append(found["block"] or found["wiki"] or found["span"] or "")
        return f"\0{len(code) - 1}\0"

    if "`" in text or "~~~" in text or "{code" in text or "{noformat" in text:
        text = _CODE.sub(set_aside, text)
    if "<" in text:
        text = without_tags(text, keep_boilerplate=version < 3)
    text = without_links(text, keep_addresses=version >= 3)
    text = without_entities(text) if "&" in text else text
    return _PLACEHOLDER.sub(lambda found: f" {code[int(found[1])]} ", text) if code else text


def _may_have_markup(text: str) -> bool:
    """A search for one character takes a few nanoseconds a line, so plain text costs next to nothing."""
    return (
        any(map(text.__contains__, "<[&{!`"))
        or text.startswith(_STARTS)
        or (";" in text and ";base64," in text)
        or ("\n" in text and _LINE_STARTS.search(text) is not None)
    )


def _stored_tree(text: str) -> str | None:
    """A table or a database keeps a tree of rich text as a string of JSON."""
    if not _JSON.match(text):
        return None
    try:
        value = orjson.loads(text)
        nodes = value if isinstance(value, list) else [value]
        return tree_text({"children": nodes}) if is_tree(nodes[0]) else None
    except (orjson.JSONDecodeError, RecursionError):
        return None
