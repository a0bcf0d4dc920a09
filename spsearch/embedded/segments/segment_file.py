"""A segment on disk: one file that never changes, named by its checksum and mapped into memory."""

import mmap
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import orjson
import xxhash

from spsearch.embedded.segments.postings import Postings
from spsearch.embedded.segments.segment import Segment

_LAYOUT = 3  # Raise it when the arrays change meaning. A file in another layout is rebuilt, not refused.
_ALIGN = 64  # A cache line.


def save(segment: Segment, folder: Path) -> str:
    """Write the file and return its checksum. The caller holds the write lock.

    Nothing is synced: SQLite has the documents, and a file that a crash truncates fails its checksum.
    """
    checksum, partial = xxhash.xxh3_128(), folder / "partial.segment"
    try:
        with partial.open("wb") as file:
            for piece in _pieces(segment):
                for part in (piece, bytes(-len(piece) % _ALIGN)):
                    checksum.update(part)
                    file.write(part)
        partial.replace(folder / f"{checksum.hexdigest()}.segment")
    finally:
        partial.unlink(missing_ok=True)
    return checksum.hexdigest()


def load(folder: Path, checksum: str) -> Segment | None:
    """Return None unless the file matches its checksum, because the kernels trust every offset in it."""
    try:
        with (folder / f"{checksum}.segment").open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):
        return None
    if xxhash.xxh3_128_hexdigest(mapped) != checksum:
        return None
    header = orjson.loads(mapped.readline())
    if header["layout"] != _LAYOUT:
        return None
    arrays, end = [], mapped.tell()
    for dtype, shape in header["arrays"]:
        start = end + -end % _ALIGN
        stored = np.ndarray(shape, dtype, mapped, start)
        if not stored.dtype.isnative:
            return None
        arrays.append(stored)
        end = start + stored.nbytes
    terms, keys, id_ranks, *postings = arrays
    vocabulary = dict(zip(terms.tobytes().decode().split(), count()))
    return Segment(Postings(*postings), vocabulary, keys, id_ranks, header["last_key"])


def remove_all_but(folder: Path, checksum: str | None) -> None:
    for path in folder.glob("*.segment"):
        if path.stem != checksum:
            with suppress(OSError):  # Windows cannot delete a mapped file. A later merge tries again.
                path.unlink()


def _pieces(segment: Segment) -> Iterator[bytes | memoryview]:
    terms = np.frombuffer("\n".join(segment.vocabulary).encode(), np.uint8)
    arrays = [terms, segment.keys, segment.id_ranks, *segment.postings]
    shapes = [(array.dtype.str, array.shape) for array in arrays]
    yield orjson.dumps({"layout": _LAYOUT, "last_key": segment.last_key, "arrays": shapes}) + b"\n"
    yield from (array.ravel().view(np.uint8).data for array in arrays)
