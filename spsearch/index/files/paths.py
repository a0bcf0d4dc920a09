"""Files as an index remembers them: by their absolute path, percent-encoded so that any name can be kept."""

import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

import xxhash

from spsearch.model.origins import Origin

PIPE = "-"
NO_FILE = ""
_CHUNK_BYTES = 2**16
_SAFE = re.compile(r"[\w./~-]*", re.ASCII)
_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)


def encoded(path: str) -> str:
    return path if _SAFE.fullmatch(path) else quote(os.fsencode(path.replace(os.sep, "/")))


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
def alias_mark(file: str) -> str:
    """Return what follows an id that another record has. The hash tells files of one name apart."""
    stem = decoded(file.rpartition("/")[2].partition(".")[0]).encode(errors="replace").decode()[:40]
    return "@stdin" if file == PIPE else f"@{stem}-{xxhash.xxh3_64_hexdigest(file.encode())[:6]}"


def content_hash(path: str, seed: int) -> str | None:
    """Times and sizes would be quicker to compare, but a checkout changes them and an edit may not."""
    digest = xxhash.xxh3_64(seed=seed)
    try:
        file = os.open(path, _READING)  # A file object takes longer to make than a note takes to read.
        try:
            while chunk := os.read(file, _CHUNK_BYTES):
                digest.update(chunk)
        finally:
            os.close(file)
    except OSError:  # The reader will say what is wrong.
        return None
    return digest.hexdigest()
