"""gzip, bzip2 and xz."""

import bz2
import gzip
import lzma
from typing import IO, Any

_SUFFIXES = ("gz", "gzip", "bz2", "xz")


def suffix_of(name: str) -> str:
    """Return a name's extension in lower case, under that of any compression."""
    for part in name.lower().strip(".").split(".")[:0:-1]:
        if part not in _SUFFIXES:
            return f".{part}"
    return ""


class CountingFile:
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


def decompressor(raw: Any) -> Any:
    """Go by the first bytes: a pipe has no name, and a browser unpacks a file without renaming it."""
    if raw.start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=raw, mode="rb")
    if raw.start.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(raw)
    if raw.start.startswith(b"BZh") and raw.start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(raw)
    return raw
