"""A record as it stands in a row: plain, or with its document and term vector compressed together."""

import threading
from sqlite3 import DatabaseError
from typing import Any, NamedTuple

import orjson

from spsearch.model.documents import Record, TermVector
from spsearch.model.settings import Settings
from spsearch.model.where import tags_of

PLAIN_KEYS = 20_000
"""Later rows are compressed. That takes 7 µs a hit, which only a small index's queries would feel."""

Content = tuple[bytes, str, bytes]
"""The document as JSON, the terms with a space between them, and their counts as JSON."""

_own = threading.local()


class Row(NamedTuple):
    id: bytes
    document: bytes
    terms: str
    counts: bytes
    tags: list[str]


def row(record: Record, settings: Settings) -> Row:
    # Terms in the order of their first use would give away a text that is not kept.
    kept = record.vector if settings.keep_text else dict(sorted(record.vector.items()))
    tags = tags_of(record.document, settings.text_fields)
    return Row(blob(record.id), _json(record.document), " ".join(kept), _json(list(kept.values())), tags)


def packed(plain: Row) -> Content:
    """One Zstandard frame, in which the terms take little room because the text has them already."""
    lines = b"%b\n%b\n%b" % (plain.document, plain.terms.encode(), plain.counts)
    return _codec().compress(lines), "", b""


def unpacked(document: bytes, terms: str, counts: bytes) -> Content:
    if counts:
        return document, terms, counts
    document, _, rest = _inflated(document).partition(b"\n")
    joined, _, counts = rest.partition(b"\n")
    return document, joined.decode(), counts


def json_of(document: bytes) -> bytes:
    """Take a row's first column, whether or not it is packed."""
    return document if document[:1] == b"{" else _inflated(document).partition(b"\n")[0]


def vector(content: Content) -> TermVector:
    try:
        return dict(zip(content[1].split(), orjson.loads(content[2]), strict=True))
    except (TypeError, ValueError):
        raise DatabaseError("a term vector is malformed") from None


def record(id: bytes, document: bytes, terms: str, counts: bytes) -> Record:
    content = unpacked(document, terms, counts)
    return Record(id.decode(), orjson.loads(content[0]), vector(content))


def blob(text: str) -> bytes:
    return text.encode(errors="surrogatepass")  # Half a surrogate pair matches nothing that is stored.


def _json(value: object) -> bytes:
    """A copy, since orjson's own bytes can hold on to many kilobytes more than they use."""
    return memoryview(orjson.dumps(value)).tobytes()


def _inflated(frame: bytes) -> bytes:
    codec = _codec()
    try:
        lines: bytes = codec.decompress(frame)
    except codec.error:
        raise DatabaseError("a row is malformed") from None
    return lines


def _codec() -> Any:
    """Each thread needs its own."""
    if not hasattr(_own, "compress"):
        import zstandard

        _own.error, _own.decompress = zstandard.ZstdError, zstandard.ZstdDecompressor().decompress
        _own.compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
    return _own
