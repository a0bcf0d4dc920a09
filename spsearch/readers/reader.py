"""The reader that every command shares."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import xxhash

from spsearch.errors import InputError, UsageError
from spsearch.model.documents import Document, as_id, values_at
from spsearch.readers.checks import check
from spsearch.readers.fields import field_names, has_field, listing, respell, text_candidates
from spsearch.readers.formats import entries, open_source
from spsearch.readers.source import Entry, Settings, Source

# The records that are held to settle an input's fields.
_SAMPLE_RECORDS = 200
_SAMPLE_CHARACTERS = 2**22


@dataclass(slots=True)
class _Input:
    source: Source
    entries: Iterator[Entry]
    sample: list[Document]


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
        self._paths = [paths] if isinstance(paths, str | Path) else list(paths)
        self._sizes = _sizes(self._paths)
        self._settings = Settings(
            text_fields=(text_fields,) if isinstance(text_fields, str) else tuple(text_fields),
            id_field=id_field or "id",
            label_field=label_field or "label",
            format=format,
            encoding=encoding,
            delimiter=delimiter,
            header_row=header_row,
            sheet=sheet,
            notify=notify or (lambda _message: None),
        )
        self._skip_bad = skip_bad
        self.skipped = 0
        self._finished = 0
        self._number = 0

        first = _open(self._paths[0], self._settings)
        self._source = first.source
        self.id_field = self._settings.id_field
        self.text_fields = self._settings.text_fields or (self._choose_text(first),)
        self._settings = replace(self._settings, text_fields=self.text_fields)
        self._names = (self.id_field, *self.text_fields, *([label_field] if label_field else []))
        for name in self.text_fields:
            self._require([name], first, self._paths, "--text-field")
        self._require_ids(first)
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
        self._settings.notify(f"Skipped {self.position}: {error}")

    def _read(self, current: _Input) -> Iterator[Document]:
        for self._finished, path in enumerate(self._paths):
            if self._finished:
                self._source.consumed = 0
                current = _open(path, self._settings)
                self._require(self.text_fields, current, [path], "--text-field")
                self._require_ids(current)
            self._source = current.source
            yield from self._documents_of(current)
        self._finished += 1

    def _documents_of(self, current: _Input) -> Iterator[Document]:
        id_field, text_fields, names = self.id_field, self.text_fields, frozenset(self._names)
        make_id = self._id_maker(current)
        current.sample.clear()
        for ordinal, (self._number, document) in enumerate(current.entries, 1):
            try:
                if isinstance(document, InputError):
                    raise document
                if not document.keys() >= names:
                    document = respell(document, self._names)
                given = document.get(id_field)
                if given is None:
                    given = _other_id(document, id_field)
                if given is not None and given != "":
                    document[id_field] = as_id(given)
                    check(document, text_fields)
                elif make_id:
                    document[id_field] = make_id(ordinal, check(document, text_fields))
                else:
                    raise InputError(f"The record has no {id_field!r}, though others do. Give it one.")
            except InputError as error:
                self.reject(error)
            else:
                yield document

    def _id_maker(self, current: _Input) -> Callable[[int, bytes], str] | None:
        """Return what makes ids for an input without them."""
        if not current.sample or any(has_field(d, self.id_field) or "_id" in d for d in current.sample):
            return None
        source = current.source
        if source.has_field_names:
            self._settings.notify(
                f"{source.name} has no field {self.id_field!r}, so ids are made from each record's place "
                "and content. Pass --id-field to use your own."
            )
        # The content is in the id, so that a new export under an old name replaces nothing.
        path = source.path if source.path and source.path.is_file() else None
        seed = xxhash.xxh3_64_intdigest(os.fsencode(path.resolve()) if path else b"")
        stem = path.name.partition(".")[0][:40].encode(errors="replace").decode() if path else "stdin"
        return lambda ordinal, record: f"{stem}-{ordinal}-{xxhash.xxh3_64_hexdigest(record, seed)[:10]}"

    def _choose_text(self, first: _Input) -> str:
        if not first.sample or any(has_field(document, "text") for document in first.sample):
            return "text"
        obvious, candidates = text_candidates(first.sample, self.id_field)
        if obvious is None:
            names = candidates or field_names(first.sample)
            raise InputError(
                f"{first.source.name} has no field 'text'. Pass --text-field with one or more of: "
                f"{listing(names)}."
            )
        self._settings.notify(
            f"Using the field {listing([obvious])} as text. Pass --text-field to change that."
        )
        return obvious

    def _require_ids(self, current: _Input) -> None:
        if self.id_field != "id" and current.source.has_field_names:
            self._require([self.id_field], current, [], "--id-field")

    def _require(self, names: Sequence[str], current: _Input, paths: Sequence[str | Path], flag: str) -> None:
        """Insist that some record has one of the fields: in the sample, or else anywhere in the files."""
        quiet = replace(self._settings, notify=lambda _message: None)
        files = (open_source(path, quiet) for path in paths if path != "-" and Path(path).is_file())
        rest = (document for file in files for _, document in entries(file) if isinstance(document, dict))
        documents = itertools.chain(current.sample, rest)
        if not current.sample or any(has_field(document, name) for document in documents for name in names):
            return
        found = field_names(current.sample)
        obvious = text_candidates(current.sample, self.id_field)[0] if flag == "--text-field" else None
        raise InputError(
            f"{current.source.name} has no field {' or '.join(map(repr, names))} (it has {listing(found)}). "
            f"Pass {flag} {listing([obvious]) if obvious else 'with one of those'}."
        )


def _other_id(document: Document, id_field: str) -> object:
    """Return an id that is nested, or is under the name that the servers and MongoDB export it by."""
    values = list(values_at(document, id_field))
    if values:
        return values[0] if len(values) == 1 else values
    given = document.pop("_id", None) if id_field == "id" else None
    return given.get("$oid", given) if isinstance(given, dict) else given


def _open(path: str | Path, settings: Settings) -> _Input:
    source = open_source(path, settings)
    rest = entries(source)
    held: list[Entry] = []
    size = 0
    try:
        for entry in rest:
            held.append(entry)
            size += 0 if isinstance(entry[1], InputError) else len(str(entry[1]))
            if len(held) == _SAMPLE_RECORDS or size > _SAMPLE_CHARACTERS:
                break
    except RecursionError:
        pass
    sample = [document for _, document in held if isinstance(document, dict)]
    return _Input(source, itertools.chain(held, rest), sample)


def _sizes(paths: Sequence[str | Path]) -> list[int] | None:
    """Check every path before anything is read, and return their sizes if all have one."""
    if not paths:
        raise UsageError("There is nothing to read. Name a file, a folder, or - for standard input.")
    for path in paths:
        if str(path) != "-" and not os.path.exists(path):
            raise InputError(f"{path} does not exist. Check the path.")
    if all(str(path) != "-" and Path(path).is_file() for path in paths):
        return [Path(path).stat().st_size for path in paths]
    return None
