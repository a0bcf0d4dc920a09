"""The reader that every command shares."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from spsearch.errors import InputError, UsageError
from spsearch.model.documents import MAX_ID_BYTES, Document, as_id
from spsearch.readers.checks import check
from spsearch.readers.fields import respell
from spsearch.readers.formats import FORMATS
from spsearch.readers.ids import id_maker, other_id
from spsearch.readers.inputs import Input
from spsearch.readers.source import Settings, unreadable

_SHORT_ID = MAX_ID_BYTES // 4  # Characters that fit whatever they are, which spares most ids a call.


class Reader:
    """Streams the documents of files, folders and standard input ("-"), once.

    Every document is a dict of JSON values with a string id under `id_field`. A bad record raises
    InputError, or with `skip_bad` is counted in `skipped`. `notify` is told of every guess and skip.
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
        skip_bad: bool = False,
        notify: Callable[[str], object] | None = None,
    ) -> None:
        if format is not None and format.lower() not in FORMATS:
            raise UsageError(f"There is no format {format!r}. Give one of: {', '.join(FORMATS)}.")
        self._notify = notify or (lambda _message: None)
        self._paths = [paths] if isinstance(paths, str | Path) else list(paths)
        self._sizes = _sizes(self._paths)
        self._settings = Settings(
            text_fields=(text_fields,) if isinstance(text_fields, str) else tuple(dict.fromkeys(text_fields)),
            id_field=id_field or "id",
            label_field=label_field or "label",
            format=format and format.lower(),
            encoding=encoding,
            delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
            header_row=header_row,
            sheet=sheet,
            several_inputs=len(self._paths) > 1,
            notify=lru_cache(maxsize=64)(self._notify),  # Says the same of a thousand files only once.
        )
        self._skip_bad = skip_bad
        self.skipped = 0
        self._finished = 0
        self._number = 0

        first = Input(self._paths[0], self._settings, skip_bad=skip_bad)
        self._source = first.source
        self.id_field = self._settings.id_field
        self.text_fields = self._settings.text_fields or (first.choose_text(),)
        self._settings = replace(self._settings, text_fields=self.text_fields)
        self._names = (self.id_field, *self.text_fields, *([label_field] if label_field else []))
        for name in self.text_fields:
            first.require([name], "--text-field", self._paths[1:])
        first.require_ids()
        if not first.sample and not skip_bad:
            # Nothing good was found to settle the fields by, so fail before the caller creates anything.
            for self._number, error in first.errors():
                self.reject(error)
        self._documents = self._read(first)

    def __iter__(self) -> Iterator[Document]:
        return self._documents

    @property
    def position(self) -> str:
        """Where the last document came from, such as "news.csv, line 12"."""
        return self._source.at(self._number) if self._number else self._source.name

    @property
    def fraction(self) -> float | None:
        """The share of the input that has been read, or None if its size is unknown."""
        if self._sizes is None:
            return None
        done = sum(self._sizes[: self._finished]) + self._source.consumed
        return min(1.0, done / sum(self._sizes)) if any(self._sizes) else 1.0

    def reject(self, error: Exception) -> None:
        """Treat the last document as a bad record: raise InputError, or with `skip_bad` count it."""
        if not self._skip_bad:
            raise InputError(f"{self.position}: {error} To go on without it, pass --skip-bad.") from None
        self.skipped += 1
        self._notify(f"Skipped {self.position}: {error}")

    def _read(self, current: Input) -> Iterator[Document]:
        for path in self._paths:
            if self._finished:
                current = Input(path, self._settings, skip_bad=self._skip_bad)
                current.require(self.text_fields, "--text-field")
                current.require_ids()
            self._source = current.source
            yield from self._documents_of(current)
            self._finished += 1
            self._source.consumed = 0

    def _documents_of(self, current: Input) -> Iterator[Document]:
        id_field, text_fields, names = self.id_field, self.text_fields, frozenset(self._names)
        source, make_id = current.source, id_maker(current)
        for ordinal, (self._number, document) in enumerate(current.records()):
            try:
                if isinstance(document, InputError):
                    raise document
                if not document.keys() >= names:
                    document = respell(document, self._names)
                given = document.get(id_field)
                if given is not None and given != "":
                    if type(given) is not str or len(given) > _SHORT_ID:
                        document[id_field] = as_id(given)
                    if document is not source.sound:
                        check(document, text_fields)
                else:
                    encoded = check(document, text_fields)
                    document[id_field] = other_id(document, id_field) or make_id(ordinal, encoded)
            except InputError as error:
                self.reject(error)
            else:
                yield document


def _sizes(paths: Sequence[str | Path]) -> list[int] | None:
    """Check every path before anything is read, and return their sizes if all have one."""
    if not paths:
        raise UsageError("There is nothing to read. Name a file, a folder, or - for standard input.")
    try:
        found = [os.stat(path) for path in paths if str(path) != "-"]  # noqa: PTH116 (Path("") is ".")
    except OSError as error:
        raise unreadable(error.filename, error) from error
    sizes = [status.st_size for status in found if stat.S_ISREG(status.st_mode)]
    return sizes if len(sizes) == len(paths) else None
