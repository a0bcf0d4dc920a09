"""Gives each page of a listing the ids of the pages that it links to."""

import os
from collections.abc import Sequence
from contextlib import suppress

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, as_id, values_at
from spsearch.readers.decoding.compression import suffix_of
from spsearch.readers.decoding.settings import ReadSettings
from spsearch.readers.files import File, Listing, composed
from spsearch.readers.folders import Walk
from spsearch.readers.formats.pages import PAGE_SUFFIXES, is_html
from spsearch.readers.formats.texts import raw_text
from spsearch.readers.inputs import reread
from spsearch.readers.links import Site, link_targets


class Sites:
    def __init__(self, listing: Listing, settings: ReadSettings, exclude: Sequence[str]) -> None:
        self._settings, self._exclude = settings, exclude
        self._sites: dict[str, Site] = {}
        self._own_ids: dict[str, str | None] = {}
        self._named = {_slashed(f.absolute): f.name for f in listing.files if f.absolute and not f.depth}

    def links(self, file: File) -> list[str]:
        """They depend on which other pages there are, so they can change while the file does not."""
        suffix = suffix_of(os.path.basename(file.path))  # noqa: PTH119 (A Path takes long to make.)
        if not file.absolute or not file.name or suffix not in PAGE_SUFFIXES or file.kind == "records":
            return []
        text, page = self._text(file.absolute), _slashed(file.absolute)
        as_html = is_html(suffix, text)
        # Files that were named one by one can link to each other.
        root = page.rsplit("/", file.depth)[0] if file.depth else ""
        targets = dict.fromkeys(link_targets(text, is_html=as_html))
        found = (self._site(root).find(target, page, by_name=not as_html) for target in targets)
        prefix = file.name.removesuffix(composed(page[len(root) + 1 :]))  # Ids may start with the folder.
        return [
            self._own_id(other)
            or (prefix + composed(other[len(root) + 1 :]) if root else str(self._named[other]))
            for other in dict.fromkeys(found)
            if other and other != page
        ]

    def _site(self, root: str) -> Site:
        if root not in self._sites:
            # The folder is walked again, since this run may have been given only a part of it.
            pages = [f"{root}/{path}" for path, _ in Walk(root, self._exclude)] if root else self._named
            self._sites[root] = Site(
                root, (p for p in pages if suffix_of(p.rpartition("/")[2]) in PAGE_SUFFIXES)
            )
        return self._sites[root]

    def _own_id(self, page: str) -> str | None:
        """With --id-field, a page's id may stand in its front matter."""
        if self._settings.id_is_named and page not in self._own_ids:
            self._own_ids[page] = None
            for document in reread(File(page, page, None, kind="note"), self._settings):
                with suppress(InputError, StopIteration):
                    self._own_ids[page] = as_id(next(values_at(document, self._settings.id_field)))
        return self._own_ids.get(page)

    def _text(self, path: str) -> str:
        """Most pages are plain UTF-8, and a run looks at the links of unchanged pages too."""
        with suppress(OSError, InputError):  # The reader says what is wrong in its turn.
            with open(path, "rb") as file:  # noqa: PTH123
                content = file.read(MAX_DOCUMENT_BYTES if os.fstat(file.fileno()).st_size > 2**20 else -1)
            with suppress(UnicodeDecodeError):
                return content.decode(self._settings.encoding or "utf-8")
            return raw_text(path, self._settings.encoding)
        return ""


def _slashed(path: str) -> str:
    return path.replace(os.sep, "/")
