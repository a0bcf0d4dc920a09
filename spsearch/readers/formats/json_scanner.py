"""Takes one JSON value at a time from a stream, knows its line, and never holds more than the size limit."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_TERMS, Document
from spsearch.readers.decoding.source import TOO_LARGE, Source
from spsearch.readers.fields.checks import TOO_DEEP

BLANK = " \t\n\ufeff\x1a\x1e"  # Also a byte order mark, DOS's end of file, and RFC 7464's separator.
MAX_VALUES = 4 * MAX_TERMS  # Room for the most term counts, and well beyond any other use.
TOO_MANY = f"The record has more than {MAX_VALUES:,} values. Split it into smaller documents."
DECODER = json.JSONDecoder(strict=False)

_LONG_ENVELOPE = 2**21  # Characters. A longer one is streamed, since parsing takes ten times its size.
_NOT_BLANK = re.compile(f"[^{BLANK}]")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_KEY = re.compile(r'\s*[{,]\s*("(?:[^"\\]++|\\.)*+")\s*:\s*')
_FIRST_OBJECT = re.compile(r"\[\s*(?=\{)")
_NOT_JSON = {"//": "a comment", "/*": "a comment", "#": "a comment", "```": "a Markdown code fence"}
_MANY_RECORDS_ADVICE = (
    " If it holds many records, pass --records with the key of their list."
    " From pandas, save them with orient='records'."
)


class LongList(NamedTuple):
    """A list of objects that makes the object around it too long to hold."""

    before: Document
    """The members of the outermost object, up to the one that holds the list."""
    keys: tuple[str, ...]
    first: Document
    offset: int


class Scanner:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._chunks = source.text()
        self._buffer = ""
        self._offset = 0
        self._line = 1
        self._parsed: tuple[Any, int] | None = None
        """The next value and its end, if it has been looked at."""

    def peek(self) -> str:
        """Go to the next character that is not blank and return it, or "" at the end."""
        blanks = 0
        while not (match := _NOT_BLANK.search(self._buffer, self._offset)):
            blanks += len(self._buffer) - self._offset
            if blanks > MAX_DOCUMENT_BYTES:
                raise self.fatal_error(TOO_LARGE)
            self._advance(len(self._buffer))
            if not self._fill():
                return ""
        self._advance(match.start())
        return match[0]

    def elements(self) -> Iterator[None]:
        """Stop at each element of the array that starts here, for the caller to take it."""
        self._offset += 1
        while self.peek() != "]":
            yield
            after = self.peek()
            if after == ",":
                self._offset += 1
            elif after != "]":
                found = repr(after) if after else "the end of the file"
                raise self.fatal_error(f"The array needs a comma or ] before {found}. Correct it.")
        self._offset += 1

    def value(self) -> tuple[int, Any, str]:
        """Take the next value. Return its line, itself and its text."""
        while self._parsed is None:
            self._parse()
        (value, end), self._parsed = self._parsed, None
        taken = self._line, value, self._buffer[self._offset : end]
        self._advance(end)
        return taken

    def long_list(self) -> LongList | None:
        """If the next value is too long to parse whole because of a list of objects, return that list."""
        if not self._is_long():
            return None
        buffer, at, keys = self._buffer, self._offset, list[str]()
        before: Document = {}
        while len(keys) < MAX_DEPTH and (member := _KEY.match(buffer, at)):
            if not (name := _try_parse(member[1], 0)):
                return None  # Parsing the value will report the bad key.
            key, at = name[0], member.end()
            if whole := _try_parse(buffer, at):
                value, at = whole
                before |= {} if keys else {key: value}
                continue
            keys.append(key)
            if opening := _FIRST_OBJECT.match(buffer, at):
                first = _try_parse(buffer, opening.end())
                return first and LongList(before | {keys[0]: None}, tuple(keys), first[0], at)
        return None

    def long_elements(self, found: LongList) -> Iterator[None]:
        """As `elements`. Afterwards the rest of the envelope is the next value, with null for the list."""
        self._advance(found.offset)
        yield from self.elements()
        opening = "".join(f"{{{json.dumps(key)}:" for key in found.keys)
        self._buffer, self._offset = f"{opening}null{self._buffer[self._offset :]}", 0

    def fatal_error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self._source.at(line or self._line)}: {problem} Nothing after it can be read.")

    def _is_long(self) -> bool:
        while self._parsed is None:
            unread = len(self._buffer) - self._offset
            if unread >= _LONG_ENVELOPE and _try_parse(self._buffer, self._offset) is None:
                return True
            self._parse()
        return False

    def _parse(self) -> None:
        """Parse the next value, or else read more of it."""
        try:
            self._parsed = DECODER.raw_decode(self._buffer, self._offset)
        except json.JSONDecodeError as error:
            # The longest token that a chunk's end can cut into nonsense is a pair of \u escapes.
            cut = error.msg.startswith("Unterminated") or error.pos >= len(self._buffer) - 12
            if not (cut and self._fill()):
                line = self._line + error.doc.count("\n", self._offset, error.pos)
                raise self.fatal_error(describe_error(error, "file"), line) from None
        except (ValueError, RecursionError) as error:
            raise self.fatal_error(describe_error(error)) from None

    def _advance(self, offset: int) -> None:
        self._line += self._buffer.count("\n", self._offset, offset)
        self._offset = offset

    def _fill(self) -> bool:
        """Double the unread text, so that a long value is parsed only a few times. False at the end."""
        unread = len(self._buffer) - self._offset
        if unread > MAX_DOCUMENT_BYTES:
            raise self.fatal_error(TOO_LARGE + _MANY_RECORDS_ADVICE)
        pieces, size = [self._buffer[self._offset :]], unread
        if has_too_many_values(pieces[0]):
            raise self.fatal_error(TOO_MANY + _MANY_RECORDS_ADVICE)
        while size <= min(2 * unread, MAX_DOCUMENT_BYTES) and (chunk := next(self._chunks, None)) is not None:
            pieces.append(chunk)
            size += len(chunk)
        if size > unread:
            self._buffer, self._offset = "".join(pieces), 0
        return size > unread


def _try_parse(text: str, start: int) -> tuple[Any, int] | None:
    try:
        return DECODER.raw_decode(text, start)
    except (ValueError, RecursionError):
        return None


def has_too_many_values(text: str) -> bool:
    """Count a record's values before it is parsed, since each takes up to 30 times its text in memory."""
    if sum(map(text.count, ",[{")) <= MAX_VALUES:
        return False
    marks = start = 0
    for string in _STRING.finditer(text + '"'):
        marks += sum(text.count(mark, start, string.start()) for mark in ",[{")
        if marks > MAX_VALUES:
            return True
        start = string.end()
    return False


def describe_error(error: ValueError | RecursionError, unit: str = "line") -> str:
    if isinstance(error, RecursionError):
        return TOO_DEEP
    if not isinstance(error, json.JSONDecodeError):
        return "The record has an integer beyond 64 bits. Write it as a string."
    found = error.doc[error.pos : error.pos + 30].partition("\n")[0]
    if intruder := next((name for mark, name in _NOT_JSON.items() if found.startswith(mark)), None):
        return f"This is not valid JSON: {found!r} is {intruder}. Remove it."
    if error.msg.startswith("Unterminated"):
        return f"This is not valid JSON: the {unit} ends inside the text {found!r}. It may be cut short."
    nearby = error.doc[max(0, error.pos - 200) : error.pos + 200]
    if found.startswith((",", "}", "]")) and re.search(r",\s*[}\]]", nearby):
        return "This is not valid JSON: there is a comma after the last item. Remove it."
    cause = error.msg.removesuffix(" at").removesuffix(" starting")
    return f"This is not valid JSON ({cause} at {repr(found) if found else 'the end'}). Correct it."
