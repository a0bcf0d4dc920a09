"""What an index remembers of the files that its documents came from.

A file is known by its absolute path, percent-encoded so that any name can be kept, and by its fingerprint:
a hash of its content and of how it was read.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote_to_bytes

import xxhash

from spsearch.model.origins import Origin, Origins

PIPE = "-"
NO_FILE = ""
"""Stands for the file of a document that a program or an earlier release added."""
_CHUNK_BYTES = 2**16
_NEEDS_NO_ENCODING = re.compile(r"[\w./~-]*", re.ASCII)
_OPEN_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0)


@dataclass(slots=True)
class IndexedFile:
    """The documents of one file. Those that have since left the file have an older fingerprint."""

    counts: dict[str, int] = field(default_factory=dict)
    """By fingerprint, how many are in the index."""
    totals: dict[str, int] = field(default_factory=dict)
    """By fingerprint, how many the file gave."""
    depth: int = -1
    id: str = ""
    """A document's id, as it was read through the outermost folder in which the file was found."""
    aliases: set[str] = field(default_factory=set)
    """The new ids that its records got because their own were taken."""

    def is_up_to_date(self, fingerprint: str) -> bool:
        """Whether every document of the file, as it is now, is in the index."""
        return self.counts.get(fingerprint, 0) == self.totals.get(fingerprint)


def indexed_files(origins: Origins, roots: Iterable[str]) -> dict[str, IndexedFile]:
    files: dict[str, IndexedFile] = {}
    for id, origin in origins_under(origins, roots):
        indexed = files.get(origin.file) or files.setdefault(origin.file, IndexedFile())
        indexed.counts[origin.fingerprint] = indexed.counts.get(origin.fingerprint, 0) + 1
        if origin.total:
            indexed.totals[origin.fingerprint] = origin.total
        if origin.depth > indexed.depth:
            indexed.depth, indexed.id = origin.depth, id
        if "@" in id and alias_suffix(origin.file) in id:
            indexed.aliases.add(id)
    return files


def origins_under(origins: Origins, roots: Iterable[str]) -> Iterator[tuple[str, Origin]]:
    """Yield each document of these paths once, though one path may lie inside another."""
    given = set(roots)
    for root in sorted(given):
        if given.isdisjoint(map(str, PurePosixPath(root).parents)):
            yield from origins.at(root)


def encoded(path: str) -> str:
    return path if _NEEDS_NO_ENCODING.fullmatch(path) else quote(os.fsencode(path.replace(os.sep, "/")))


def decoded(file: str) -> str:
    return os.fsdecode(unquote_to_bytes(file))


def shown(file: str) -> str:
    """Return a path for a message: from the working directory, if it is below that."""
    path = Path(decoded(file))
    with suppress(ValueError, OSError):
        path = path.relative_to(Path.cwd())
    return "standard input" if file == PIPE else str(path)


def root_of(origin: Origin) -> str:
    """Return the path that was named when the file was read."""
    return origin.file.rsplit("/", origin.depth)[0] or "/"


@lru_cache(16)
def alias_suffix(file: str) -> str:
    """Return what is added to an id that another record has. The hash tells files of one name apart."""
    stem = decoded(file.rpartition("/")[2].partition(".")[0]).encode(errors="replace").decode()[:40]
    return "@stdin" if file == PIPE else f"@{stem}-{xxhash.xxh3_64_hexdigest(file.encode())[:6]}"


def content_hash(path: str, seed: int) -> str | None:
    """Times and sizes would be quicker to compare, but a checkout changes them and an edit may not."""
    digest = xxhash.xxh3_64(seed=seed)
    try:
        file = os.open(path, _OPEN_FLAGS)  # Making a file object takes longer than reading a small file.
        try:
            while chunk := os.read(file, _CHUNK_BYTES):
                digest.update(chunk)
        finally:
            os.close(file)
    except OSError:  # The reader will say what is wrong.
        return None
    return digest.hexdigest()
