"""The links from a page to the other pages of its folder, in Markdown, HTML or [[wiki]] form."""

import html
import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from urllib.parse import unquote

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, as_id, values_at
from spsearch.model.html import without_boilerplate
from spsearch.readers.decoding.source import Source, suffix_of
from spsearch.readers.fields.names import fold
from spsearch.readers.file_reader import reread
from spsearch.readers.files import File, composed
from spsearch.readers.folders import Walk
from spsearch.readers.formats.pages import (
    MARKDOWN_CODE,
    PAGE_SUFFIXES,
    is_html,
    page_name,
    without_huge_entities,
)
from spsearch.readers.formats.texts import whole_text
from spsearch.readers.settings import ReadSettings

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
# A page with none of these has no links.
_LINK_SIGNS = ("](", "[[", "]:", "href", "HREF", "{{", "{%", ":doc:")
_OTHER_SITE = re.compile(r"//|[a-z][a-z0-9+.-]*+:(?!\s)", re.I)


class _Site:
    """The pages of one folder, by every name that a link may give them. Paths are absolute, with slashes."""

    def __init__(self, root: str, paths: Iterable[str]) -> None:
        self._root = root
        self._pages = {path for path in paths if suffix_of(posixpath.basename(path)) in PAGE_SUFFIXES}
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
            if path in self._pages:
                return path
            if found := self._by_address.get(_addresses(path)[-1]):
                return found
        if target.startswith(".") or not (by_name or target.startswith("/")):
            return None
        # The site may be served under a prefix, but /tags/rye is no link to rye.md.
        parts = _addresses(target.strip("/"))[-1].split("/")
        endings = ("/".join(parts[start:]) for start in range(max(1, len(parts) - 1)))
        return next((self._by_ending[ending][0] for ending in endings if ending in self._by_ending), None)


class PageLinks:
    def __init__(self, files: Sequence[File], settings: ReadSettings) -> None:
        self._settings = settings
        self._sites: dict[str, _Site] = {}
        self._own_ids: dict[str, str | None] = {}
        self._named = {_posix_path(f.absolute): f.name for f in files if f.absolute and not f.depth}

    def of(self, file: File) -> list[str]:
        """Return the ids of the pages that a file links to. They change as other pages come and go."""
        suffix = suffix_of(os.path.basename(file.path))  # noqa: PTH119 (A Path takes long to make.)
        if not file.absolute or not file.name or suffix not in PAGE_SUFFIXES or file.kind == "records":
            return []
        text, page = self._text(file.absolute), _posix_path(file.absolute)
        as_html = is_html(suffix, text)
        # Files that were named one by one can link to each other.
        root = page.rsplit("/", file.depth)[0] if file.depth else ""
        targets = dict.fromkeys(_link_targets(text, is_html=as_html))
        found = (self._site(root).find(target, page, by_name=not as_html) for target in targets)
        prefix = file.name.removesuffix(composed(page[len(root) + 1 :]))  # Ids may start with the folder.
        return [
            self._own_id(other)
            or (prefix + composed(other[len(root) + 1 :]) if root else str(self._named[other]))
            for other in dict.fromkeys(found)
            if other and other != page
        ]

    def _site(self, root: str) -> _Site:
        if root not in self._sites:
            # The folder is walked again, since this run may have been given only a part of it.
            exclude = self._settings.exclude
            paths = [f"{root}/{path}" for path, _ in Walk(root, exclude)] if root else self._named
            self._sites[root] = _Site(root, paths)
        return self._sites[root]

    def _own_id(self, page: str) -> str | None:
        """With --id-field, a page's id may stand in its front matter."""
        if self._settings.id_is_named and page not in self._own_ids:
            self._own_ids[page] = None
            for document in reread([File(page, page, None, kind="page")], self._settings):
                with suppress(InputError, StopIteration):
                    self._own_ids[page] = as_id(next(values_at(document, self._settings.id_field)))
        return self._own_ids.get(page)

    def _text(self, path: str) -> str:
        """Read plain UTF-8 directly, which is quicker. A run looks at the links of unchanged pages too."""
        with suppress(OSError, InputError):  # The error is reported when the page itself is read.
            with open(path, "rb") as file:  # noqa: PTH123
                content = file.read(MAX_DOCUMENT_BYTES if os.fstat(file.fileno()).st_size > 2**20 else -1)
            with suppress(UnicodeDecodeError):
                return content.decode(self._settings.encoding or "utf-8")
            if isinstance(text := whole_text(Source(path, self._settings.quiet())), str):
                return text
        return ""


def _posix_path(path: str) -> str:
    return path.replace(os.sep, "/")


def _link_targets(page: str, *, is_html: bool) -> Iterator[str]:
    """Yield the paths and names that a page's content links to."""
    if not any(sign in page for sign in _LINK_SIGNS):
        return
    for found in _HTML_LINK.finditer(without_boilerplate(page)) if is_html else _MARKDOWN_LINK.finditer(page):
        # A target is the last group that matched. Comments have no group, and code has a named one.
        if not found.lastindex or found.lastgroup or _OTHER_SITE.match(found[found.lastindex]):
            continue
        path = html.unescape(without_huge_entities(found[found.lastindex])).partition("#")[0].strip()
        if not found[0].startswith("[["):
            path = unquote(path.partition("?")[0])
        if path:
            yield path


def _addresses(path: str) -> list[str]:
    """Return the URL paths of a page: its path without the suffix and, for an index page, its folder."""
    folder, slash, name = fold(path).replace(" ", "-").rpartition("/")
    name = page_name(name)
    return [folder + slash + name, *([folder] if folder and name in ("index", "_index", "readme") else [])]
