"""JSON Lines, and JSON: an array of objects, or objects one after another."""

import json
import re
from collections.abc import Iterator
from typing import Any

import orjson

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, MAX_TERMS, Document
from spsearch.readers.checks import TOO_DEEP
from spsearch.readers.fields import fold, text_candidates
from spsearch.readers.source import TOO_LARGE, Entry, Source

# orjson turns an integer beyond 64 bits into a float. Only values of these types are surely as written.
_EXACT = frozenset({str, int, bool, type(None)})
_BLANK = " \t\n\ufeff\x1a\x1e"  # With the marks of joined files, of DOS's end of file and of RFC 7464.
_NOT_BLANK = re.compile(f"[^{_BLANK}]")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_MAX_VALUES = 4 * MAX_TERMS  # Room for the most term counts, and well beyond any other use.
_TOO_MANY = f"The record has more than {_MAX_VALUES:,} values. Split it into smaller documents."
_DECODER = json.JSONDecoder(strict=False)
_LITERAL_DECODER = json.JSONDecoder(strict=False, parse_float=str)


def json_lines(source: Source) -> Iterator[Entry]:
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield number, InputError(TOO_LARGE)
            continue
        if not line:
            continue
        if len(line) > _MAX_VALUES and _is_crowded(line):
            yield number, InputError(_TOO_MANY)
            continue
        try:
            value = orjson.loads(line)
        except orjson.JSONDecodeError:
            value = None
        if type(value) is dict and _EXACT.issuperset(map(type, value.values())):
            if len(line) < MAX_DOCUMENT_BYTES // 8:  # Small in any script, and orjson refuses surrogates.
                source.sound = value
            yield number, value
        elif line := line.strip(_BLANK):
            del value
            try:
                yield number, _document(_DECODER.decode(line), line, source)
            except (ValueError, RecursionError) as error:
                yield number, InputError(_problem(error))


def json_values(source: Source) -> Iterator[Entry]:
    scanner = _Scanner(source)
    while start := scanner.peek():
        if start == "[":
            yield from scanner.array()
            continue
        line, document = scanner.entry()
        key = _wrapped(document, source) if isinstance(document, dict) else None
        if key is None or not isinstance(document, dict):
            yield line, document
            continue
        source.settings.notify(f"Reading the documents under {key!r} in {source.name}.")
        yield from ((line, element) for element in document[key])


def _wrapped(document: Document, source: Source) -> str | None:
    """Return the key of the documents in an envelope such as {"total": 2, "items": [{...}, {...}]}."""
    settings = source.settings
    own = {fold(name.partition(".")[0]) for name in (settings.id_field, "text", *settings.text_fields)}
    if own & set(map(fold, document)):
        return None
    keys = [
        key
        for key, value in document.items()
        if isinstance(value, list) and value and all(isinstance(element, dict) for element in value)
    ]
    rest = {key: value for key, value in document.items() if key not in keys}
    return keys[0] if len(keys) == 1 and not text_candidates([rest], "")[0] else None


def _document(value: Any, text: str, source: Source) -> Document | InputError:
    if not isinstance(value, dict):
        return InputError(f'{text!r:.60} is not an object. Write each document as {{"text": "..."}}.')
    id_field = fold(source.settings.id_field)
    for name in [
        name for name, field in value.items() if type(field) in (int, float) and fold(name) == id_field
    ]:
        # As floats, the ids 1.1 and 1.10 would be one. But 7.0 is how pandas writes 7.
        literal = value[name] if type(value[name]) is int else _LITERAL_DECODER.decode(text)[name]
        if isinstance(literal, int | str):
            value[name] = str(literal).removesuffix(".0")
    return value


def _is_crowded(text: str) -> bool:
    """Count a record's values before it is parsed, since each takes up to 30 times its text in memory."""
    if sum(map(text.count, ",[{")) <= _MAX_VALUES:
        return False
    marks = start = 0
    for string in _STRING.finditer(text + '"'):
        marks += sum(text.count(mark, start, string.start()) for mark in ",[{")
        if marks > _MAX_VALUES:
            return True
        start = string.end()
    return False


def _problem(error: ValueError | RecursionError) -> str:
    if isinstance(error, RecursionError):
        return TOO_DEEP
    if not isinstance(error, json.JSONDecodeError):
        return "The record has an integer beyond 64 bits. Write it as a string."
    cause = error.msg.removesuffix(" at").removesuffix(" starting")
    found = error.doc[error.pos : error.pos + 30].partition("\n")[0]
    return f"This is not valid JSON ({cause} at {repr(found) if found else 'the end'}). Correct it."


class _Scanner:
    """Takes one value at a time from a stream, knows its line, and never holds more than the size limit."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._chunks = source.text()
        self._buffer = ""
        self._offset = 0
        self._line = 1

    def peek(self) -> str:
        """Go to the next character that is not blank and return it, or "" at the end."""
        blanks = 0
        while not (match := _NOT_BLANK.search(self._buffer, self._offset)):
            blanks += len(self._buffer) - self._offset
            if blanks > MAX_DOCUMENT_BYTES:
                raise self._stop(self._line, TOO_LARGE)
            self._advance(len(self._buffer))
            if not self._fill():
                return ""
        self._advance(match.start())
        return match[0]

    def array(self) -> Iterator[Entry]:
        self._offset += 1
        while self.peek() != "]":
            yield self.entry()
            after = self.peek()
            if after == ",":
                self._offset += 1
            elif after != "]":
                found = repr(after) if after else "the end of the file"
                raise self._stop(self._line, f"The array needs a comma or ] before {found}. Correct it.")
        self._offset += 1

    def entry(self) -> Entry:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._offset)
            except json.JSONDecodeError as error:
                # The longest token that a chunk's end can cut into nonsense is a pair of \u escapes.
                cut = error.msg.startswith("Unterminated") or error.pos >= len(self._buffer) - 12
                if cut and self._fill():
                    continue
                line = self._line + error.doc.count("\n", self._offset, error.pos)
                raise self._stop(line, _problem(error)) from None
            except (ValueError, RecursionError) as error:
                raise self._stop(self._line, _problem(error)) from None
            entry = self._line, _document(value, self._buffer[self._offset : end], self._source)
            self._advance(end)
            return entry

    def _advance(self, offset: int) -> None:
        self._line += self._buffer.count("\n", self._offset, offset)
        self._offset = offset

    def _fill(self) -> bool:
        """Double the unread text, so that a long value is parsed only a few times. False at the end."""
        unread = len(self._buffer) - self._offset
        if unread > MAX_DOCUMENT_BYTES:
            raise self._stop(self._line, TOO_LARGE)
        pieces, size = [self._buffer[self._offset :]], unread
        if _is_crowded(pieces[0]):
            raise self._stop(self._line, _TOO_MANY)
        while size <= min(2 * unread, MAX_DOCUMENT_BYTES) and (chunk := next(self._chunks, None)) is not None:
            pieces.append(chunk)
            size += len(chunk)
        if size > unread:
            self._buffer, self._offset = "".join(pieces), 0
        return size > unread

    def _stop(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._source.at(line)}: {problem} Nothing after it can be read.")
