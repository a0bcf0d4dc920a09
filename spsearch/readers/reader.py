"""The reader that every command shares."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from spsearch.errors import InputError, UsageError
from spsearch.model import settings as model
from spsearch.model.documents import MAX_ID_BYTES, Document, as_id, values_at
from spsearch.readers import choices
from spsearch.readers.decoding.settings import ReadSettings
from spsearch.readers.fields.checks import check
from spsearch.readers.fields.ids import other_id
from spsearch.readers.fields.names import respell
from spsearch.readers.files import File, Listing
from spsearch.readers.formats.detection import FORMATS
from spsearch.readers.inputs import Input, reread
from spsearch.readers.selection import Selection
from spsearch.readers.sites import Sites

_SHORT_ID = MAX_ID_BYTES // 4  # Characters that fit whatever they are, which spares most ids a call.


class Reader:
    """Streams the documents of files, folders and standard input ("-"), once.

    Every document is a dict of JSON values with a string id under `id_field`. A bad record raises
    InputError, or with `skip_bad` is counted in `skipped`. `notify` is told of every guess and skip.
    `into` takes the settings of an existing index, whose fields then apply. `where` is a filter, as in a
    query, and only the records that pass it are read.
    """

    def __init__(
        self,
        paths: str | Path | Iterable[str | Path],
        *,
        text_fields: Sequence[str] = (),
        id_field: str | None = None,
        label_field: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        header_row: int | None = None,
        sheet: str | None = None,
        records: str | None = None,
        exclude: str | Sequence[str] = (),
        skip_bad: bool = False,
        where: Mapping[str, Any] | None = None,
        into: model.Settings | None = None,
        notify: Callable[[str], object] | None = None,
    ) -> None:
        if format is not None and format.lower() not in FORMATS:
            raise UsageError(f"There is no format {format!r}. Give one of: {', '.join(FORMATS)}.")
        self._notify = notify or (lambda _message: None)
        self._skip_bad, self._into = skip_bad, into
        # An index from before a tool's ids were known would get each of its documents a second time.
        self._tool_ids = not into or into.strip_markup or into.attached
        if into:
            text_fields, id_field = (
                into.text_fields,
                id_field or (into.id_field if into.id_field != "id" else None),
            )
        self._settings = ReadSettings(
            text_fields=model.weighted_fields(_listed(text_fields))[0],
            id_field=id_field or "id",
            id_is_named=id_field is not None,
            label_field=label_field or "label",
            format=format and format.lower(),
            encoding=encoding,
            delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
            header_row=header_row,
            sheet=sheet,
            records=records,
            notify=lru_cache(maxsize=64)(self._notify),  # Says the same of a thousand files only once.
            version=into.analysis_version if into else model.ANALYSIS_VERSION,
        )
        paths = [paths] if isinstance(paths, str | Path) else list(paths)
        self.listing = Listing(paths, self._settings, _listed(exclude), may_be_empty=into is not None)
        self.where = where
        if where:
            self._settings = replace(self._settings, where=self._selection(where))
        self.skipped = self.unwanted = self._number = self._done = 0
        self._current: Input | None = None
        self._first, self.exported, self._settings = choices.choose_fields(
            self.listing, self._settings, into, skip_bad
        )
        self.id_field, self.text_fields = self._settings.id_field, self._settings.text_fields
        self._sites = Sites(self.listing, self._settings, _listed(exclude))
        self._names = (self.id_field, *self.text_fields, *([label_field] if label_field else []))
        if self._first and not self._first.sample and not skip_bad:
            # Nothing good was found to settle the fields by, so fail before the caller creates anything.
            self._current = self._first
            for number, error in self._first.errors():
                self._number = number
                self.reject(error)
        self._documents = chain.from_iterable(map(self.read, self.listing.files))

    def __iter__(self) -> Iterator[Document]:
        return self._documents

    @property
    def position(self) -> str:
        """Where the last document came from, such as "news.csv, line 12"."""
        if self._current is None:
            return self.listing.files[0].path if self.listing.files else ""
        return self._current.source.at(self._number) if self._number else self._current.source.name

    @property
    def fraction(self) -> float | None:
        """The share of the input that has been read, or None if its size is unknown."""
        if (total := self.listing.size) is None:
            return None
        current = self._current
        done = self._done + (min(current.source.consumed, current.file.size) if current else 0)
        return min(1.0, done / total) if total else 1.0

    @property
    def recipe(self) -> str:
        """All that decides, besides a file's content, which documents it gives. For the layers above."""
        # Indices hold hashes of this text from when the class was called Settings.
        return repr(self._settings).removeprefix("Read") + (repr(self.where) if self.where else "")

    def links(self, file: File) -> list[str]:
        """Return the ids of the pages that a file links to. For the layers above."""
        has_links = self._settings.version > 2 and self._settings.format in (None, "text")
        return self._sites.links(file) if has_links else []

    def read_for(self, settings: model.Settings) -> None:
        """Read pages as this index always has, even if it was not given as `into`. For the layers above."""
        self._settings = replace(self._settings, version=settings.analysis_version)
        first = self._first
        is_stale = first and first.source.is_whole and first.source.settings.version != self._settings.version
        if first and is_stale and first.file.absolute:
            self._first = None

    def reject(self, error: Exception) -> None:
        """Treat the last document as a bad record: raise InputError, or with `skip_bad` count it."""
        self._reject(f"{self.position}: {error}")

    def read(self, file: File) -> Iterator[Document]:
        """Stream the documents of one file of the listing. For the layers above."""
        try:
            current = self._open(file)
        except InputError as error:
            if not file.folder:
                raise
            self._reject(str(error))
            current = None
        if current:
            self._current, self._number = current, 0
            yield from self._documents_of(current, file)
            current.source.consumed = 0
            self.unwanted += current.unwanted
        self._done += file.size

    def pass_over(self, file: File) -> None:
        """Count a file of the listing as read. For the layers above."""
        self._done += file.size

    def _selection(self, where: Mapping[str, Any]) -> Callable[[Document], bool]:
        def everything() -> Iterator[Document]:
            return chain.from_iterable(reread(file, self._settings) for file in self.listing.files)

        return Selection(where, None if self.listing.size is None else everything).passes

    def _reject(self, message: str) -> None:
        if not self._skip_bad:
            raise InputError(f"{message} To go on without it, pass --skip-bad.") from None
        self.skipped += 1
        self._notify(f"Skipped {message}")

    def _open(self, file: File) -> Input | None:
        if self._first and self._first.file.path == file.path:
            current, self._first = self._first, None
            return current
        return choices.open_next(file, self._settings, self._into, self._skip_bad)

    def _documents_of(self, current: Input, file: File) -> Iterator[Document]:
        id_field, text_fields, names = self.id_field, self.text_fields, frozenset(self._names)
        source, make_id = current.source, current.id_maker(file.name, tool_ids=self._tool_ids)
        label = file.label if source.is_whole else None
        for ordinal, (number, document) in enumerate(current.records(tool_ids=self._tool_ids)):
            self._number = number
            try:
                if isinstance(document, InputError):
                    raise document
                if not document.keys() >= names:
                    document = respell(document, self._names)
                given = document.get(id_field)
                if given is not None and given != "":
                    if type(given) is not str or len(given) > _SHORT_ID:
                        document[id_field] = as_id(given)
                    if document is not source.checked:
                        check(document, text_fields)
                else:
                    encoded = check(document, text_fields)
                    document[id_field] = other_id(document, id_field) or make_id(ordinal, encoded)
            except InputError as error:
                self.reject(error)
            else:
                if label:
                    document.setdefault(self._settings.label_field, label)
                if source.is_whole and (links := self.links(file)):
                    _add_links(document, links)
                yield document


def _add_links(document: Document, links: list[str]) -> None:
    """Ids in the front matter's own field of that name stay. Anything else there moves out of the way."""
    own = list(values_at(document, "links"))
    if not all(isinstance(each, str) for each in own):
        document.setdefault("front_matter", {})["links"], own = own, []
    document["links"] = list(dict.fromkeys([*own, *links]))


def _listed(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names
