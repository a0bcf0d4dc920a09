"""Files to documents: one streaming reader for every format."""

from collections.abc import Iterator
from pathlib import Path

from spsearch.readers.decoding.source import Source
from spsearch.readers.files import File
from spsearch.readers.formats import detection
from spsearch.readers.formats.texts import read_text
from spsearch.readers.reader import Reader
from spsearch.readers.settings import ReadSettings

__all__ = ["FORMATS", "File", "Reader", "read_lines", "read_text"]

FORMATS = tuple(detection.FORMATS)


def read_lines(path: str | Path, encoding: str | None = None) -> Iterator[str | None]:
    """Stream a file's lines, decompressed and decoded, with None in place of one above the size limit."""
    return Source(path, ReadSettings(encoding=encoding)).lines()
