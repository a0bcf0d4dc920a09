"""One input, a file or standard input, as a stream of bytes, text or lines. It may be compressed."""

import bz2
import gzip
import io
import itertools
import lzma
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.encodings import decode
from spsearch.readers.settings import ReadSettings

Entry = tuple[int, Document | InputError]
"""A record's line or row, and its document or what is wrong with it."""

CHUNK_BYTES = 2**16  # Small enough to stay in the processor's cache through decoding and splitting.
TOO_LARGE = f"The record is larger than {MAX_DOCUMENT_BYTES // 2**20} MiB. Split it into smaller documents."
MAX_EMPTY_ROWS = 2**20  # Consecutive ones. A spreadsheet has no more rows than this.
TOO_EMPTY = f"More than {MAX_EMPTY_ROWS:,} lines in a row are empty. Remove them."
MAX_EXPANSION = 200  # Of a workbook or Parquet. Prose expands about 4 times, and spreadsheet XML 10 to 30.
_MAX_SKIPPED = 16 * MAX_DOCUMENT_BYTES  # How far to look for the end of an oversized line: a second or two.


class Source:
    """An input that is read once, from start to end. Its head can be looked at first."""

    def __init__(self, path: str | Path, settings: ReadSettings, folder: str | None = None) -> None:
        self.path = None if str(path) == "-" and not folder else Path(path)
        self.name = str(path) if self.path else "standard input"
        self.folder = folder
        """The folder in which the file was found. A notice names that, and so is given only once."""
        self.suffix = suffix_of(self.path.name) if self.path else ""
        self.settings = settings
        self.notify = settings.notify
        self.consumed = 0
        """Bytes of the input that have been read, before decompression."""
        self._bytes = self._decompressed()

        # A format's parser sets the rest, before it yields its first record.
        self.unit = "line"
        self.has_field_names = True
        self.has_columns = False
        self.is_references = False
        """Whether the records are references, with a title and an abstract, and perhaps an id."""
        self.usual_text_fields: tuple[str, ...] = ()
        """The fields that are the text unless others are named, where the format has such."""
        self.is_page = False
        """Whether the whole input is one document of text."""
        self.checked: Document | None = None
        """The last record, if parsing it has proved all that `check` would. This keeps JSON Lines fast."""

    def at(self, number: int) -> str:
        """Name a place in this input, for a message."""
        return self.name if self.is_page else f"{self.name}, {self.unit} {number}"

    @cached_property
    def first_bytes(self) -> bytes:
        return next(self._bytes, b"")

    @cached_property
    def head(self) -> str:
        """The start of the text: at least one chunk's worth, if there is that much."""
        head = ""
        while len(head) < CHUNK_BYTES and (chunk := next(self._text, None)) is not None:
            head += chunk
        return head

    def chunks(self) -> Iterator[bytes]:
        return itertools.chain([self.first_bytes], self._bytes)

    def text(self) -> Iterator[str]:
        """Chunks of text. Lines end in LF, and an undecodable byte is a lone surrogate."""
        return itertools.chain([self.head], self._text)

    def lines(self) -> Iterator[str | None]:
        """Lines without their ends, and None in place of one above the size limit."""
        pieces: list[str] = []
        size = empty = 0
        for chunk in self.text():
            first, *rest = _split(chunk)
            empty = empty + len(rest) if chunk.isspace() else 0
            if empty > MAX_EMPTY_ROWS:
                raise InputError(f"{self.name}: {TOO_EMPTY}")
            size += len(first)
            if size <= MAX_DOCUMENT_BYTES:
                pieces.append(first)
            elif pieces:
                # Reported now, not at the line's end, which may be gigabytes away.
                pieces.clear()
                yield None
            elif size > _MAX_SKIPPED:
                raise InputError(f"{self.name} has a line of over {_MAX_SKIPPED >> 20} MiB. Remove it.")
            if rest:
                if pieces:
                    yield "".join(pieces)
                pieces = [rest.pop()]
                size = len(pieces[0])
                yield from rest
        if any(pieces):
            yield "".join(pieces)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Open the input for a format that is read from its end. A stream is first copied to disk."""
        if self.path and self.path.is_file():
            with self.path.open("rb") as file:
                if self.first_bytes.startswith(file.read(4)):
                    yield file
                    return
        with tempfile.TemporaryFile() as copy:
            for chunk in self.chunks():
                copy.write(chunk)
                self.refuse_expansion(self.consumed, copy.tell())
            yield copy

    def refuse_expansion(self, packed: int, unpacked: int) -> None:
        if unpacked > max(MAX_DOCUMENT_BYTES, MAX_EXPANSION * packed):
            raise InputError(
                f"{self.name} has a part that expands from {packed:,} to {unpacked:,} bytes, "
                f"over {MAX_EXPANSION} times. If it is sound, save it as JSON Lines or CSV."
            )

    @cached_property
    def _text(self) -> Iterator[str]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        for chunk in decode(self.chunks(), self.name, self.settings.encoding, self.notify):
            yield newlines.decode(chunk)
        yield newlines.decode("", final=True)

    def _open(self) -> AbstractContextManager[IO[Any]]:
        if self.path:
            try:
                return self.path.open("rb")
            except ValueError as error:
                raise unreadable(self.name, error) from error
        if sys.stdin is None:
            raise InputError("Standard input is closed. Pipe documents in, or name a file.")
        return nullcontext(sys.stdin.buffer)

    def _decompressed(self) -> Iterator[bytes]:
        try:
            with self._open() as file:
                raw = _CountingFile(file)
                stream = _decompressor(raw)
                while chunk := stream.read(CHUNK_BYTES):
                    self.consumed = raw.consumed
                    yield chunk
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            if isinstance(error, OSError) and error.strerror:
                raise unreadable(self.name, error) from error
            raise InputError(f"{self.name} is damaged or cut short ({error}). Get a whole copy.") from error


def _split(chunk: str) -> list[str]:
    """Split at line ends. On lines of a kilobyte, find is three times as fast as str.split."""
    lines, start = [], 0
    while (end := chunk.find("\n", start)) >= 0:
        lines.append(chunk[start:end])
        start = end + 1
    return [*lines, chunk[start:]]


def unreadable(name: str, error: OSError | ValueError) -> InputError:
    if not isinstance(error, OSError):  # Such as for a NUL.
        return InputError(f"Cannot read {name!r}: no file can have that name. Check the path.")
    return InputError(f"Cannot read {name}: {error.strerror}. Check the path and its permissions.")


def suffix_of(name: str) -> str:
    """Return a name's extension in lower case, ignoring compression: .csv for news.CSV.gz."""
    for part in name.lower().strip(".").split(".")[:0:-1]:
        if part not in ("gz", "gzip", "bz2", "xz"):
            return f".{part}"
    return ""


class _CountingFile:
    """A file whose first bytes are known in advance, even on a pipe, and whose reads are counted."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.consumed = 0
        self.start = file.read(10)  # The longest signature, bzip2's.

    def read(self, size: int) -> bytes:
        data, self.start = self.start[:size], self.start[size:]
        data += self._file.read(size - len(data))
        self.consumed += len(data)
        return data


def _decompressor(raw: Any) -> Any:
    """Choose by the first bytes: a pipe has no name, and a browser unpacks a file without renaming it."""
    if raw.start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw, mode="rb")
    if raw.start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(raw)
    if raw.start.startswith(b"BZh") and raw.start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(raw)
    return raw
