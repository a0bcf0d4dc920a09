"""The words and the title of a page in HTML, Markdown or MDX."""

import re
from html.parser import HTMLParser

from spsearch.model.html import HIDDEN_ELEMENTS, INLINE_ELEMENTS, is_html_document, without_boilerplate
from spsearch.readers.decoding.source import suffix_of

# Code is matched first, so that it is kept. Then come imports and exports, comments and components' tags.
_MDX = re.compile(
    r"(^[ \t]*(`{3,}|~{3,})(?s:.*?)(?:^[ \t]*\2|\Z)|`[^`\n]*+`)"
    r"|^(?:import\s(?=[^\n]*['\"{])|export\s(?:const|let|default|function|\{))[^\n]*+(?:\n[^\n]++)*+"
    r"|\{/\*(?s:.{0,2000}?)\*/\}"
    r"|</?[A-Z][\w.]*+(?:\s(?:[^<>{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+|/)?>",
    re.M,
)
HTML_SUFFIXES = (".html", ".htm", ".xhtml")
PAGE_SUFFIXES = (".txt", ".text", ".md", ".markdown", ".mdx", ".rst", *HTML_SUFFIXES)
MARKDOWN_CODE = (
    r"^[ \t>]*+(?P<fence>`{3,}+|~{3,}+)(?=[^`\n]*+\n)(?s:.*?)(?:^[ \t>]*+(?P=fence)|\Z)|`[^`\n]*+`"
)
# A heading starts with #, or is underlined. reStructuredText may draw a line above it too.
_HEADING = re.compile(
    r"^ {0,3}#{1,6}[ \t]++(?P<marked>.++)"
    r"|(?:\A|(?<=\n\n))(?:[=*#~-]{3,}+\n *+)?(?P<underlined>\w.*+)\n[=*#~-]{3,}+$"
    rf"|<h1\b[^<>]*+>(?P<tagged>[^<>]++)</h1>|<!--(?s:.*?)(?:-->|\Z)|{MARKDOWN_CODE}",
    re.M,
)
_IN_HEADING = re.compile(r"!\[[^\[\]]*+\]\([^()]*+\)|\]\([^()]*+\)|\{#[\w-]++\}|\s#++\s*+$|[\[\]*`]")
_LONGEST_HEADING = 1000
_HUGE_ENTITY = re.compile(r"&#[0-9]{4301,};?")  # Python refuses to convert so many digits.


def is_html(suffix: str, text: str) -> bool:
    return suffix in HTML_SUFFIXES or is_html_document(text)


def page_name(file_name: str) -> str:
    """Return a file's name without a page's suffix."""
    suffix = suffix_of(file_name)
    if suffix not in PAGE_SUFFIXES:
        return file_name
    return re.sub(f"(.*){re.escape(suffix)}.*", r"\1", file_name, flags=re.IGNORECASE | re.DOTALL)


def without_huge_entities(html: str) -> str:
    """Replace them as a browser does, since `html.unescape` would raise ValueError."""
    return _HUGE_ENTITY.sub("\ufffd", html)


def html_text(page: str) -> str:
    """Return all that a reader of the page sees, one block a line."""
    parser = _TextParser()
    # Python's parser takes quadratic time over tags that are never closed, so those stay out of it.
    markup, bracket, rest = without_huge_entities(page).rpartition(">")
    parser.feed(markup + bracket + rest.replace("<", "&lt;"))
    parser.close()
    lines = (" ".join(line.split()) for line in "".join(parser.pieces).split("\n"))
    return "\n".join(filter(None, lines))


def html_content(page: str) -> tuple[str, str]:
    """Return a page's title, which may be empty, and its text without what the site repeats on every page."""
    content = without_boilerplate(page)
    heading = _element_text("h1", content)
    title = heading or _element_text("title", page) or _element_text("h[2-6]", content)
    text = html_text(_element("title").sub("", content, 1))
    # <title> is not part of the page, and counts only where no heading says the same.
    return title, text if heading or title in text else f"{title}\n{text}".strip()


def _element(name: str) -> re.Pattern[str]:
    return re.compile(rf"<{name}\b[^<>]*+>(.*?)(?:</{name}\s*+>|(?=</?(?:body|p)\b)|\Z)", re.I | re.S)


def _element_text(name: str, html: str) -> str:
    found = _element(name).search(html)
    text = " ".join(html_text(found[1]).split()) if found else ""
    return text[:_LONGEST_HEADING].rstrip(" ¶\u200b")  # Site generators end a heading with a link to it.


def markdown_heading(page: str) -> str:
    """Return the first heading, or an empty string."""
    for found in _HEADING.finditer(page):
        heading = found["marked"] or found["underlined"] or found["tagged"] or ""
        if heading := _IN_HEADING.sub("", heading[:_LONGEST_HEADING]).strip():
            return heading
    return ""


def mdx_text(page: str) -> str:
    """Return the Markdown of an MDX page, without its JavaScript."""
    return _MDX.sub(lambda found: found[1] or " ", page).strip()


class _TextParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._hidden: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in HIDDEN_ELEMENTS:
            self._hidden = self._hidden or tag
        if tag not in INLINE_ELEMENTS:
            self.pieces.append("\n")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._hidden:
            self._hidden = None
        if tag not in INLINE_ELEMENTS:
            self.pieces.append("\n")

    def handle_data(self, data: str) -> None:
        if not self._hidden:
            self.pieces.append(data.replace("\n", " "))

    def parse_marked_section(self, i: int, report: bool = True) -> int:
        # Browsers take <![anything]> for a comment, where older Pythons fail an assertion.
        return self.parse_bogus_comment(i)
