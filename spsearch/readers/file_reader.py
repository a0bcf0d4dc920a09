"""Turns the records of one file into documents. It samples the first records, to learn about their fields."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from spsearch.errors import InputError
from spsearch.model.documents import EXPORTED, MAX_ID_BYTES, Document, as_id
from spsearch.readers.decoding.source import Entry, Source
from spsearch.readers.fields.checks import check, check_text
from spsearch.readers.fields.ids import IdMaker, hashed_ids, likely_id, other_id
from spsearch.readers.fields.known_tools import REFERENCES, WEB_OF_SCIENCE, Tool, recognise
from spsearch.readers.fields.names import has_field, name_list, respell
from spsearch.readers.files import File
from spsearch.readers.formats.detection import parse
from spsearch.readers.settings import ReadSettings

# The sample is large enough to show every regular field, and small enough to keep in memory.
SAMPLE_RECORDS = 200
SAMPLE_BYTES = 2**22
_SHORT_ID = MAX_ID_BYTES // 4  # An id of so few characters always fits, so it needs no check.


class FileReader:
    def __init__(self, file: File, settings: ReadSettings) -> None:
        self.file = file
        self.source = Source(file.path, settings, file.folder)
        self.sample: list[Document] = []
        """The good records among the first."""
        self.sample_bytes = 0
        self.unwanted = 0
        """How many records have failed the filter."""
        self._head: deque[Entry] = deque()
        self._rest = parse(self.source, as_page=file.kind == "page")
        if settings.where:
            self._rest = self._filtered(self._rest, settings.where)
        self._failure: InputError | None = None
        try:
            self._read_sample()
        except InputError as error:
            if not self._head:
                raise
            self._failure = error  # It is raised after the records before it, so that they are not lost.
        if not self._head and not self.unwanted:
            settings.notify(f"{self.source.name} has no documents.")
        self.tool: Tool | None = None
        if self.source.has_field_names:
            self.tool = REFERENCES if self.source.is_references else recognise(self.sample)

    @property
    def needs_no_text_field(self) -> bool:
        """True if the format names no fields, if a known tool's fields stand in, or if this is an export."""
        return not self.source.has_field_names or bool(self._renames()) or self._has(EXPORTED)

    @property
    def has_text(self) -> bool:
        return self.needs_no_text_field or any(map(self._has, self.source.settings.text_fields))

    def errors(self) -> list[tuple[int, InputError]]:
        """Return the bad records among the first."""
        return [(number, error) for number, error in self._head if isinstance(error, InputError)]

    def documents(self) -> Iterator[Entry]:
        """Yield every record, checked, with a string id, and with its fields spelled as they were named."""
        source, settings, tool = self.source, self.source.settings, self.tool
        id_field, text_fields = settings.id_field, settings.text_fields
        label_fields = [settings.label_field] if settings.label_is_named else []
        names = dict.fromkeys([id_field, *text_fields, *label_fields]).keys()
        tool_id, renames = self._tool_id(), self._renames()
        make_id = self._id_maker(tool_id)
        if tool and tool_id:
            source.notify(
                f"Using {tool.name}'s {name_list([tool_id])} as the id. Pass --id-field to change that."
            )
        for ordinal, (number, record) in enumerate(chain(self._replay(), self._rest)):
            if isinstance(record, InputError):
                yield number, record
                continue
            if tool:
                own_id = {id_field: record.get(tool_id)} if tool_id else {}
                record = own_id | tool.adapt(record, renames)
            try:
                if not record.keys() >= names:
                    record = respell(record, names)
                given = record.get(id_field)
                if given is None or given == "":
                    encoded = check(record, text_fields)
                    record[id_field] = other_id(record, id_field) or make_id(ordinal, encoded)
                else:
                    if type(given) is not str or len(given) > _SHORT_ID:
                        record[id_field] = as_id(given)
                    if record is not source.checked:
                        check(record, text_fields)
            except InputError as error:
                record = error
            yield number, record

    def _filtered(self, entries: Iterator[Entry], passes: Callable[[Document], bool]) -> Iterator[Entry]:
        settings = self.source.settings
        # A page gets its id and its label from its path later, but a filter may name them.
        from_path = {settings.id_field: self.file.name, settings.label_field: self.file.label}
        from_path = {name: value for name, value in from_path.items() if value}
        carried: Document = {}  # Only an export's first record has its settings, and that may not pass.
        for number, record in entries:
            if isinstance(record, dict):
                exported = record[EXPORTED] if isinstance(record.get(EXPORTED), dict) else {}
                try:
                    if not passes(from_path | record if self.source.is_page else record):
                        self.unwanted += 1
                        if "settings" in exported:
                            carried = {"settings": exported["settings"]}
                        continue
                    if carried:
                        record[EXPORTED], carried = carried | exported, {}
                except InputError as error:
                    record = error
            yield number, record

    def _read_sample(self) -> None:
        for number, record in islice(self._rest, SAMPLE_RECORDS):
            try:
                if isinstance(record, InputError):
                    raise record
                self.sample_bytes += len(check(record, ()))
                self.sample.append(record)
            except InputError as error:
                record = InputError(*error.args)  # Without the traceback, which holds the record.
            self._head.append((number, record))
            is_fatal = isinstance(record, InputError) and not self.source.settings.skip_bad
            if is_fatal or self.sample_bytes > SAMPLE_BYTES:
                break

    def _replay(self) -> Iterator[Entry]:
        self.sample = []
        while self._head:
            yield self._head.popleft()
        if self._failure:
            raise self._failure

    def _has(self, name: str) -> bool:
        return any(has_field(document, name) for document in self.sample)

    def _renames(self) -> dict[str, str]:
        """Return which of a known tool's fields stand in for text fields that the file lacks."""
        found = self.tool.renames(self.source.settings.text_fields) if self.tool else {}
        return {own: name for own, name in found.items() if "." not in own + name and not self._has(name)}

    def _tool_id(self) -> str | None:
        """Return the field of a known tool's export that is to be the id, if there is one."""
        tool, settings = self.tool, self.source.settings
        if not tool or settings.id_is_named or any(settings.id_field in document for document in self.sample):
            return None
        if tool.title == WEB_OF_SCIENCE.title:  # Its column ID holds keywords.
            return tool.id or "UT"
        has_own_ids = self._has(settings.id_field) or self._has("_id")
        return tool.id if settings.takes_tool_ids and not has_own_ids else None

    def _id_maker(self, tool_id: str | None) -> IdMaker:
        """Return the function for records that lack an id. If other records have ids, it raises an error."""
        source, settings, offer = self.source, self.source.settings, self.tool and self.tool.id
        has_one_record = len(self._head) == 1 and not self.unwanted
        is_json_in_folder = source.folder and source.suffix == ".json"
        if self.file.name and (source.is_page or (has_one_record and is_json_in_folder)):
            return self._file_id
        if tool_id or (source.is_references and self._has("id")):
            return hashed_ids(source.path)
        if self._has(settings.id_field) or self._has("_id"):
            if self.tool and offer and settings.takes_tool_ids and not settings.id_is_named:
                source.notify(
                    f"Using {settings.id_field!r} as the id. For the one that {self.tool.name} shows, "
                    f"pass --id-field {name_list([offer])}."
                )
            return self._refuse_id
        if source.has_field_names and self.sample:
            offer = offer or likely_id(self.sample, settings.text_fields)
            flag = f"--id-field {name_list([offer])}" if offer else "--id-field"
            source.notify(
                f"{source.folder or source.name} has no field {settings.id_field!r}, so ids are made from "
                f"each record's place and content. Pass {flag} to use your own."
            )
        return hashed_ids(source.path)

    def _file_id(self, _ordinal: int, _record: bytes) -> str:
        check_text(self.file.name or "")
        return as_id(self.file.name)

    def _refuse_id(self, ordinal: int, _record: bytes) -> str:
        id_field = self.source.settings.id_field
        units = " If it is a row of units, remove it." if self.source.has_columns and not ordinal else ""
        raise InputError(f"The record has no {id_field!r}. Give it one, or pass another --id-field.{units}")


def reread(files: Iterable[File], settings: ReadSettings) -> Iterator[Document]:
    """Yield what can be parsed of some files, with no notices, errors or filter. A pipe gives nothing."""
    for file in files:
        if file.absolute:
            source = Source(file.path, settings.quiet(), file.folder)
            with suppress(InputError):
                entries = parse(source, as_page=file.kind == "page")
                yield from (record for _, record in entries if isinstance(record, dict))
