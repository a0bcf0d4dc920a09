"""The links from a page to the other pages of its folder, in Markdown, HTML or [[wiki]] form."""

import html
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from spsearch.model.boilerplate import without_boilerplate
from spsearch.readers.fields.names import fold
from spsearch.readers.formats.pages import MARKDOWN_CODE, page_name

_HREF = r"""<a\s(?:[^<>]{0,1000}?\s)?href\s*+=\s*+(?:"([^"<]*+)"|'([^'<]*+)'|([^\s<>]++))"""
_COMMENT = r"<!--(?s:.*?)(?:-->|\Z)"
_HTML_LINK = re.compile(rf"{_COMMENT}|<script\b(?s:.*?)(?:</script|\Z)|{_HREF}", re.I)
# Code and comments are matched too, so that the links inside them are passed over.
_MARKDOWN_LINK = re.compile(
    rf"{MARKDOWN_CODE}|{_COMMENT}|{_HREF}"
    r"|\[\[([^\[\]|\n]+?)\\?(?:\|[^\[\]\n]*+)?\]\]"
    # The tags of Hugo and Jekyll, and then Markdown's own two forms.
    r"""|(?:\]\(\s*+)?\{(?:\{[<%]\s*+(?:rel)?ref\s++"|%\s*+(?:link|post_url)\s++)([^"\s]++)"""
    r"|\]\(\s*+(?:\{\{[^{}]*+\}\})?(?:<([^<>\n]*+)>|((?:[^()\n\"]|\([^()\n]*+\))++))"
    r"|^ {0,3}\[[^\[\]^\n]++\]:[ \t]*+<?([^\s<>]++)"
    r"|:doc:`(?:[^`<\n]*+<)?([^`<>\n]++)>?`",  # Sphinx.
    re.M,
)
_SIGNS = ("](", "[[", "]:", "href", "HREF", "{{", "{%", ":doc:")
_ELSEWHERE = re.compile(r"//|[a-z][a-z0-9+.-]*+:(?!\s)", re.I)


def link_targets(page: str, *, is_html: bool) -> Iterator[str]:
    """Yield the paths and names that a page's content links to."""
    if not any(sign in page for sign in _SIGNS):
        return
    for found in _HTML_LINK.finditer(without_boilerplate(page)) if is_html else _MARKDOWN_LINK.finditer(page):
        if (
            found.lastindex
            and not found.lastgroup
            and not _ELSEWHERE.match(written := found[found.lastindex])
        ):
            path = html.unescape(written).partition("#")[0].strip()
            if path := path if found[0].startswith("[[") else unquote(path.partition("?")[0]):
                yield path


class Site:
    """The pages of one folder, by every name that a link may give them. Paths are absolute, with slashes."""

    def __init__(self, root: str, pages: Iterable[str]) -> None:
        self._root, self._pages = root, set(pages)
        self._by_address: dict[str, str] = {}
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        above = posixpath.dirname(root).rstrip("/")
        for page in sorted(self._pages, key=lambda page: (page.count("/"), page)):
            for address in _addresses(page):
                self._by_address.setdefault(address, page)
            for parts in (address.split("/") for address in _addresses(page[len(above) + 1 :])):
                for start in range(len(parts)):
                    self._by_ending["/".join(parts[start:])].append(page)

    def find(self, target: str, page: str, *, by_name: bool) -> str | None:
        """Return the page that a link leads to. With `by_name`, as in a wiki, it may be in any subfolder."""
        # A site generator serves guide.md as guide/, so its links may also start from there.
        bases = [self._root] if target.startswith("/") else [posixpath.dirname(page), _addresses(page)[0]]
        for base in bases:
            path = posixpath.normpath(f"{base}/{target}")
            if found := path if path in self._pages else self._by_address.get(_addresses(path)[-1]):
                return found
        if target.startswith(".") or not (by_name or target.startswith("/")):
            return None
        # The site may be served under a prefix, but /tags/rye is no link to rye.md.
        parts = _addresses(target.strip("/"))[-1].split("/")
        endings = ("/".join(parts[start:]) for start in range(max(1, len(parts) - 1)))
        return next((self._by_ending[ending][0] for ending in endings if ending in self._by_ending), None)


def _addresses(path: str) -> list[str]:
    """A page is known by its path without the suffix, and an index page also by its folder."""
    folder, slash, name = fold(path).replace(" ", "-").rpartition("/")
    name = page_name(name)
    return [folder + slash + name, *([folder] if folder and name in ("index", "_index", "readme") else [])]
