"""The words of a page in HTML or MDX."""

import re
from html.parser import HTMLParser

_UNSEEN = frozenset({"script", "style", "template", "noscript"})
# These may stand inside a word. Every other tag separates words.
_INLINE = frozenset(
    {"a", "abbr", "b", "bdi", "bdo", "big", "cite", "code", "del", "dfn", "em", "font", "i", "ins", "kbd"}
    | {"mark", "q", "s", "samp", "small", "span", "strong", "sub", "sup", "time", "tt", "u", "var", "wbr"}
)
_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?<(!doctype\s+html|html)\b", re.I)
# Code is matched first, so that it is kept. Then come imports and exports, comments and components' tags.
_MDX = re.compile(
    r"(^[ \t]*(`{3,}|~{3,})(?s:.*?)(?:^[ \t]*\2|\Z)|`[^`\n]*+`)"
    r"|^(?:import\s(?=[^\n]*['\"{])|export\s(?:const|let|default|function|\{))[^\n]*+(?:\n[^\n]++)*+"
    r"|\{/\*(?s:.{0,2000}?)\*/\}"
    r"|</?[A-Z][\w.]*+(?:\s(?:[^<>{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+|/)?>",
    re.M,
)
HTML_SUFFIXES = (".html", ".htm", ".xhtml")


def is_html(suffix: str, text: str) -> bool:
    return suffix in HTML_SUFFIXES or _PAGE.match(text) is not None


def html_text(page: str) -> str:
    """Return what a reader of the page sees, one block a line."""
    parser = _Text()
    # Python's parser takes quadratic time over tags that are never closed, so those stay out of it.
    markup, bracket, rest = page.rpartition(">")
    parser.feed(markup + bracket + rest.replace("<", "&lt;"))
    parser.close()
    lines = (" ".join(line.split()) for line in "".join(parser.pieces).split("\n"))
    return "\n".join(filter(None, lines))


def mdx_text(page: str) -> str:
    """Return the Markdown of an MDX page, without its JavaScript."""
    return _MDX.sub(lambda found: found[1] or " ", page).strip()


class _Text(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self._unseen: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if tag in _UNSEEN:
            self._unseen = self._unseen or tag
        if tag not in _INLINE:
            self.pieces.append("\n")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._unseen:
            self._unseen = None
        if tag not in _INLINE:
            self.pieces.append("\n")

    def handle_data(self, data: str) -> None:
        if not self._unseen:
            self.pieces.append(data.replace("\n", " "))

    def parse_marked_section(self, i: int, report: bool = True) -> int:
        # Browsers take <![anything]> for a comment, where older Pythons fail an assertion.
        return self.parse_bogus_comment(i)
