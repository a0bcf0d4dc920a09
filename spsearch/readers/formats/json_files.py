"""JSON Lines, and JSON: objects in arrays, in envelopes, or one after another."""

import json
from collections.abc import Iterator
from typing import Any

import orjson

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DEPTH, MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.checks import TOO_DEEP
from spsearch.readers.fields.names import fold
from spsearch.readers.formats.json_scanner import (
    BLANK,
    DECODER,
    MAX_VALUES,
    TOO_MANY,
    LongList,
    Scanner,
    describe_error,
    has_too_many_values,
)
from spsearch.readers.unwrapping.dataframes import frame_records
from spsearch.readers.unwrapping.envelopes import announce, envelope_records, holds_records, prose_lists
from spsearch.readers.unwrapping.steps import unwrapped

# orjson turns an integer beyond 64 bits into a float. Only values of these types are surely as written.
_EXACT_TYPES = frozenset({str, int, bool, type(None)})
_LITERAL_DECODER = json.JSONDecoder(strict=False, parse_float=str)
_ONE_LINE_ADVICE = " If it holds many records, pass --format json."


def json_lines(source: Source) -> Iterator[Entry]:
    return unwrapped(_lines(source), source)


def json_values(source: Source) -> Iterator[Entry]:
    # The list that --records names is taken out once. A record may have a list of the same name.
    return unwrapped(_values(Scanner(source), source), source, envelopes=source.settings.records is None)


def _lines(source: Source) -> Iterator[Entry]:
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield number, InputError(TOO_LARGE + (_ONE_LINE_ADVICE if number == 1 else ""))
            continue
        if not line:
            continue
        if len(line) > MAX_VALUES and has_too_many_values(line):
            yield number, InputError(TOO_MANY + (_ONE_LINE_ADVICE if number == 1 else ""))
            continue
        try:
            value = orjson.loads(line)
        except orjson.JSONDecodeError:
            value = None
        if type(value) is dict and _EXACT_TYPES.issuperset(map(type, value.values())):
            if len(line) < MAX_DOCUMENT_BYTES // 8:  # It fits in any script. orjson refuses surrogates.
                source.checked = value
            yield number, value
        elif line := line.strip(BLANK):
            del value
            try:
                yield number, _document(DECODER.decode(line), line, source)
            except (ValueError, RecursionError) as error:
                yield number, InputError(describe_error(error))


def _values(scanner: Scanner, source: Source) -> Iterator[Entry]:
    while scanner.peek():
        yield from _records(scanner, source, 0)


def _records(scanner: Scanner, source: Source, depth: int) -> Iterator[Entry]:
    """Yield the records in the next value."""
    if scanner.peek() == "[":
        if depth > MAX_DEPTH:
            raise scanner.fatal_error(TOO_DEEP)
        for _ in scanner.elements():
            yield from _records(scanner, source, depth + 1)
    elif (long := scanner.long_list()) and holds_records(long.before, long.keys, long.first, source):
        yield from _long_envelope(scanner, long, source)
    else:
        line, document = _entry(scanner, source)
        records = None
        if isinstance(document, dict):
            if depth == 0 and source.settings.records is None:
                records = frame_records(document, source)
            if records is None:
                records = envelope_records(document, source, outermost=depth == 0)
        yield from [(line, document)] if records is None else ((line, record) for record in records)


def _long_envelope(scanner: Scanner, records: LongList, source: Source) -> Iterator[Entry]:
    """Stream the list of records, and then go past the rest of the envelope."""
    announce(records.keys, source)
    for _ in scanner.long_elements(records):
        yield _entry(scanner, source)
    others = []
    while other := scanner.long_list():
        others.append(".".join(other.keys))
        for _ in scanner.long_elements(other):
            scanner.value()
    others += prose_lists(scanner.value()[1])
    if others and source.settings.records is None:
        source.notify(f"Passed over {others[0]!r} in {source.name}. Pass --records to read that.")


def _entry(scanner: Scanner, source: Source) -> Entry:
    line, value, text = scanner.value()
    return line, _document(value, text, source)


def _document(value: Any, text: str, source: Source) -> Document | InputError:
    if not isinstance(value, dict):
        return InputError(f'{text!r:.60} is not an object. Write each document as {{"text": "..."}}.')
    id_field = fold(source.settings.id_field)
    numeric_ids = [key for key, each in value.items() if type(each) in (int, float) and fold(key) == id_field]
    for name in numeric_ids:
        # As floats, the ids 1.1 and 1.10 would be one. But 7.0 is how pandas writes 7.
        literal = value[name] if type(value[name]) is int else _LITERAL_DECODER.decode(text)[name]
        if isinstance(literal, int | str):
            value[name] = str(literal).removesuffix(".0")
    return value
