"""The reader that every command shares."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from spsearch.errors import InputError, UsageError
from spsearch.model.arguments import listed
from spsearch.model.documents import Document, values_at
from spsearch.model.settings import ANALYSIS_VERSION, Settings, weighted_fields
from spsearch.readers.field_choice import choose_for_file, choose_for_folder, open_file
from spsearch.readers.file_reader import FileReader, reread
from spsearch.readers.files import File, Listing
from spsearch.readers.formats.detection import FORMATS
from spsearch.readers.links import PageLinks
from spsearch.readers.record_filter import RecordFilter
from spsearch.readers.settings import ReadSettings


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
        into: Settings | None = None,
        notify: Callable[[str], object] | None = None,
    ) -> None:
        if format is not None and format.lower() not in FORMATS:
            raise UsageError(f"There is no format {format!r}. Give one of: {', '.join(FORMATS)}.")
        self._notify = notify or (lambda _message: None)
        if into:
            text_fields = into.text_fields
            id_field = id_field or (into.id_field if into.id_field != "id" else None)
        self._settings = ReadSettings(
            text_fields=weighted_fields(listed(text_fields))[0],
            id_field=id_field or "id",
            id_is_named=id_field is not None,
            label_field=label_field or "label",
            label_is_named=bool(label_field),
            format=format and format.lower(),
            encoding=encoding,
            delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
            header_row=header_row,
            sheet=sheet,
            records=records,
            notify=lru_cache(maxsize=64)(self._notify),  # A repeated notice is given only once.
            version=into.analysis_version if into else ANALYSIS_VERSION,
            exclude=listed(exclude),
            skip_bad=skip_bad,
            into=into,
        )
        self.listing = Listing([paths] if isinstance(paths, str | Path) else list(paths), self._settings)
        files = self.listing.files
        self.where = where
        if where:
            all_records = None if self.listing.size is None else lambda: reread(files, self._settings)
            self._settings = replace(self._settings, where=RecordFilter(where, all_records).passes)
        self.skipped = self.unwanted = self._number = self._bytes_done = 0
        self.exported: Settings | None = None
        """The settings of the index that the first file was exported from, if it was."""
        self._first: FileReader | None = None
        self._current: FileReader | None = None
        if files and files[0].folder:
            self._settings = choose_for_folder(files[0].folder, files, self._settings)
        elif files:
            self._first = FileReader(files[0], self._settings)  # Kept, since a pipe can be read only once.
            self.exported = choose_for_file(self._first, files[1:])
            self._settings = self._first.source.settings
            if not self._first.sample and not skip_bad:
                # Nothing good was found to choose the fields by, so fail before the caller creates anything.
                self._current = self._first
                for number, error in self._first.errors():
                    self._number = number
                    self.reject(error)
        self.id_field, self.text_fields = self._settings.id_field, self._settings.text_fields
        self._links = PageLinks(files, self._settings)
        self._documents = chain.from_iterable(map(self.read, files))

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
        done = self._bytes_done + (min(current.source.consumed, current.file.size) if current else 0)
        return min(1.0, done / total) if total else 1.0

    @property
    def recipe(self) -> str:
        """The options that decide which documents a file gives, as text to be hashed. Not public."""
        # Indices hold hashes of this text, so it must go on starting with "Settings(".
        return repr(self._settings).removeprefix("Read") + (repr(self.where) if self.where else "")

    def links(self, file: File) -> list[str]:
        """Return the ids of the pages that a file links to. Not public."""
        has_links = self._settings.version > 2 and self._settings.format in (None, "text")
        return self._links.of(file) if has_links else []

    def read_for(self, settings: Settings) -> None:
        """Read pages under this index's analysis version, even if it was not given as `into`. Not public."""
        self._settings = replace(self._settings, version=settings.analysis_version)
        first = self._first
        is_stale = first and first.source.is_page and first.source.settings.version != self._settings.version
        if first and is_stale and first.file.absolute:
            self._first = None  # It is read again, under this version.

    def reject(self, error: Exception) -> None:
        """Treat the last document as a bad record: raise InputError, or with `skip_bad` count it."""
        self._reject(f"{self.position}: {error}")

    def read(self, file: File) -> Iterator[Document]:
        """Stream the documents of one file of the listing. Not public."""
        if current := self._open(file):
            self._current, self._number, is_page = current, 0, current.source.is_page
            for number, document in current.documents():
                self._number = number
                if isinstance(document, InputError):
                    self.reject(document)
                    continue
                if is_page:
                    self._add_label_and_links(document, file)
                yield document
            current.source.consumed = 0
            self.unwanted += current.unwanted
        self._bytes_done += file.size

    def pass_over(self, file: File) -> None:
        """Count a file of the listing as read. Not public."""
        self._bytes_done += file.size

    def is_intact(self, file: File) -> bool:
        """Whether a file that gave no documents has some bytes, and can be parsed. Not public."""
        if not file.absolute:  # A pipe cannot be read again.
            return True
        try:
            again = FileReader(file, replace(self._settings.quiet(), where=None))
        except InputError:
            return False
        return bool(again.source.first_bytes) and not again.errors()

    def _reject(self, message: str) -> None:
        if not self._settings.skip_bad:
            raise InputError(f"{message} To go on without it, pass --skip-bad.") from None
        self.skipped += 1
        self._notify(f"Skipped {message}")

    def _open(self, file: File) -> FileReader | None:
        if self._first and self._first.file.path == file.path:
            first, self._first = self._first, None
            first.file = file  # The caller may have given it the name that an index knows it by.
            return first
        try:
            return open_file(file, self._settings)
        except InputError as error:
            if not file.folder:
                raise
            self._reject(str(error))
            return None

    def _add_label_and_links(self, page: Document, file: File) -> None:
        if label := file.label:
            page.setdefault(self._settings.label_field, label)
        if links := self.links(file):
            # Ids in the front matter's own field of that name stay. Anything else there moves out of the way.
            own = list(values_at(page, "links"))
            if not all(isinstance(each, str) for each in own):
                aside = page.get("front_matter", {})
                aside = aside if isinstance(aside, dict) else {"front_matter": aside}
                page["front_matter"], own = aside | {"links": own}, []
            page["links"] = list(dict.fromkeys([*own, *links]))
