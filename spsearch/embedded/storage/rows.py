"""Converts between records and SQLite rows. A packed row has its document and term vector in one frame."""

import threading
from sqlite3 import DatabaseError
from typing import NamedTuple

import orjson
import zstandard

from spsearch.model.documents import Record, TermVector
from spsearch.model.origins import Origin
from spsearch.model.settings import Settings
from spsearch.model.where import tags_of

PLAIN_KEYS = 20_000
"""Rows with higher keys are packed. Unpacking takes 7 µs a hit, which matters only in a small index."""

Content = tuple[bytes, str, bytes]
"""The document as JSON, the terms with a space between them, and their counts as JSON."""


class _Codecs(threading.local):
    """zstandard's objects are not thread-safe, so each thread has its own."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        self.decompressor = zstandard.ZstdDecompressor()


_codecs = _Codecs()


class Row(NamedTuple):
    """A record that is ready to be stored."""

    id: bytes
    content: Content
    tags: list[str]
    origin: Origin | None

    @classmethod
    def of(cls, record: Record, settings: Settings) -> "Row":
        # Terms in the order of their first use would give away a text that is not kept.
        kept = record.vector if settings.keep_text else dict(sorted(record.vector.items()))
        content = _json(record.document), " ".join(kept), _json(list(kept.values()))
        return cls(blob(record.id), content, tags_of(record.document, settings.text_fields), record.origin)

    def size(self) -> int:
        return sum(map(len, self.content))


def packed(document: bytes, terms: str, counts: bytes) -> Content:
    """Compress a row into one Zstandard frame, where the terms take little room beside the text."""
    return _codecs.compressor.compress(b"%b\n%b\n%b" % (document, terms.encode(), counts)), "", b""


def unpacked(document: bytes, terms: str, counts: bytes) -> Content:
    if counts:
        return document, terms, counts
    document, _, rest = _decompressed(document).partition(b"\n")
    joined, _, counts = rest.partition(b"\n")
    return document, joined.decode(), counts


def json_of(document: bytes) -> bytes:
    """Return the JSON in a row's `document` column, which may be packed."""
    return document if document[:1] == b"{" else _decompressed(document).partition(b"\n")[0]


def vector(content: Content) -> TermVector:
    try:
        return dict(zip(content[1].split(), orjson.loads(content[2]), strict=True))
    except (TypeError, ValueError):
        raise DatabaseError("a term vector is malformed") from None


def record(id: bytes, document: bytes, terms: str, counts: bytes) -> Record:
    content = unpacked(document, terms, counts)
    return Record(id.decode(), orjson.loads(content[0]), vector(content))


def blob(text: str) -> bytes:
    return text.encode(errors="surrogatepass")  # A lone surrogate is allowed, and matches nothing.


def _json(value: object) -> bytes:
    """Return a copy, because orjson's own result can hold many kilobytes more memory than it uses."""
    return memoryview(orjson.dumps(value)).tobytes()


def _decompressed(frame: bytes) -> bytes:
    try:
        return _codecs.decompressor.decompress(frame)
    except zstandard.ZstdError:
        raise DatabaseError("a row is malformed") from None
