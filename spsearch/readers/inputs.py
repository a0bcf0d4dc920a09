"""A file whose first records have been looked at, to settle its fields before any is used."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from spsearch.errors import InputError
from spsearch.model.documents import Document, as_id
from spsearch.readers.decoding.settings import ReadSettings
from spsearch.readers.decoding.source import Entry, Source
from spsearch.readers.fields.checks import check, check_text
from spsearch.readers.fields.ids import id_maker, likely_id
from spsearch.readers.fields.names import has_field, listing
from spsearch.readers.fields.tools import NO_ABSTRACT, REFERENCES, WEB_OF_SCIENCE, Tool, recognise, renames
from spsearch.readers.files import File
from spsearch.readers.formats.detection import entries
from spsearch.readers.formats.texts import text_file

# Enough to meet every regular field, and little to hold.
SAMPLE_RECORDS = 200
SAMPLE_BYTES = 2**22


class Input:
    def __init__(self, file: File, settings: ReadSettings, *, skip_bad: bool) -> None:
        self.file = file
        self.source = Source(file.path, settings, file.folder)
        self.sample: list[Document] = []
        self.size = 0
        self._rest = text_file(self.source) if file.kind == "note" else entries(self.source)
        self.unwanted = 0
        """How many records have failed the filter."""
        if settings.where:
            self._rest = self._wanted(self._rest, settings.where)
        self._held: deque[Entry] = deque()
        self._failure: InputError | None = None
        try:
            self._peek(skip_bad)
        except InputError as error:
            if not self._held:
                raise
            self._failure = error  # Raised in its turn, so that the records before it are not lost.
        if not self._held and not self.unwanted:
            settings.notify(f"{self.source.name} has no documents.")
        self.tool: Tool | None = None
        if self.source.has_field_names:
            self.tool = REFERENCES if self.source.is_references else recognise(self.sample)

    def _wanted(self, records: Iterator[Entry], passes: Callable[[Document], bool]) -> Iterator[Entry]:
        settings = self.source.settings
        for number, record in records:
            # A page gets its id and its label from its path later, but a filter may name them.
            from_path = {settings.id_field: self.file.name, settings.label_field: self.file.label}
            try:
                if isinstance(record, dict) and not passes(
                    {k: v for k, v in from_path.items() if v} | record if self.source.is_whole else record
                ):
                    self.unwanted += 1
                    continue
            except InputError as error:
                record = error
            yield number, record

    def _peek(self, skip_bad: bool) -> None:
        for number, document in itertools.islice(self._rest, SAMPLE_RECORDS):
            try:
                if isinstance(document, InputError):
                    raise document
                self.size += len(check(document, ()))
                self.sample.append(document)
            except InputError as error:
                document = InputError(*error.args)  # Without the traceback, which holds the record.
            self._held.append((number, document))
            if self.size > SAMPLE_BYTES or (isinstance(document, InputError) and not skip_bad):
                break

    def has(self, name: str) -> bool:
        return any(has_field(document, name) for document in self.sample)

    def errors(self) -> list[tuple[int, InputError]]:
        """Return the bad records among the first."""
        return [(number, error) for number, error in self._held if isinstance(error, InputError)]

    def renames(self) -> dict[str, str]:
        """Return which of a known tool's fields stand in for text fields that it lacks."""
        found = renames(self.tool, self.source.settings.text_fields) if self.tool else {}
        return {own: name for own, name in found.items() if "." not in own + name and not self.has(name)}

    def records(self, *, tool_ids: bool) -> Iterator[Entry]:
        records = itertools.chain(self._replay(), self._rest)
        if self.tool:
            key = self._tool_id(tool_ids)
            return self._adapted(records, self.tool, key, self.renames())
        return records

    def id_maker(self, name: str | None, *, tool_ids: bool) -> Callable[[int, bytes], str]:
        """Return what gives an id to a record that has none. It refuses where other records have ids."""
        source, settings = self.source, self.source.settings

        def refuse(ordinal: int, _record: bytes) -> str:
            units = " If it is a row of units, remove it." if source.has_columns and not ordinal else ""
            raise InputError(
                f"The record has no {settings.id_field!r}. Give it one, or pass another --id-field.{units}"
            )

        is_one = source.is_whole or (
            source.folder and source.suffix == ".json" and len(self._held) == 1 and not self.unwanted
        )
        if name and is_one:
            return lambda _ordinal, _record: _as_file_id(name)
        if self._tool_id(tool_ids) or (source.is_references and self.has("id")):
            return id_maker(source.path)
        if self.has(settings.id_field) or self.has("_id"):
            if tool_ids and self.tool and self.tool.id and not settings.id_is_named:
                settings.notify(
                    f"Using {settings.id_field!r} as the id. For the one that {self.tool.name} shows, "
                    f"pass --id-field {listing([self.tool.id])}."
                )
            return refuse
        if source.has_field_names and self.sample:
            offer = (self.tool and self.tool.id) or likely_id(self.sample, settings.text_fields)
            flag = f"--id-field {listing([offer])}" if offer else "--id-field"
            settings.notify(
                f"{source.folder or source.name} has no field {settings.id_field!r}, so ids are made from "
                f"each record's place and content. Pass {flag} to use your own."
            )
        return id_maker(source.path)

    def _tool_id(self, wanted: bool) -> str | None:
        tool, settings = self.tool, self.source.settings
        if not tool or settings.id_is_named or any(settings.id_field in document for document in self.sample):
            return None
        if tool.title == WEB_OF_SCIENCE.title:  # Its column ID holds keywords.
            return tool.id or "UT"
        return tool.id if wanted and not self.has(settings.id_field) and not self.has("_id") else None

    def _adapted(
        self, records: Iterator[Entry], tool: Tool, key: str | None, names: dict[str, str]
    ) -> Iterator[Entry]:
        source = self.source
        if key:
            source.settings.notify(
                f"Using {tool.name}'s {listing([key])} as the id. Pass --id-field to change that."
            )
        for number, record in records:
            if isinstance(record, dict):
                if tool.id and record.get(tool.body) == NO_ABSTRACT:
                    record[tool.body] = ""
                if key or names:
                    own = {source.settings.id_field: record.get(key)} if key else {}
                    record = own | {names.get(name, name): value for name, value in record.items()}
            yield number, record

    def _replay(self) -> Iterator[Entry]:
        self.sample = []
        while self._held:
            yield self._held.popleft()
        if self._failure:
            raise self._failure


def _as_file_id(name: str) -> str:
    check_text(name)
    return as_id(name)


def quietly(settings: ReadSettings) -> ReadSettings:
    return replace(settings, notify=lambda _message: None)


def reread(file: File, settings: ReadSettings) -> Iterator[Document]:
    """Yield what can be read of a file. A pipe can be read only once, and gives nothing."""
    if file.absolute:
        source = Source(file.path, quietly(settings), file.folder)
        with suppress(InputError):
            records = text_file(source) if file.kind == "note" else entries(source)
            yield from (found for _, found in records if isinstance(found, dict))
