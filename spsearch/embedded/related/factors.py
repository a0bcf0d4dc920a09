"""Each document's length and crowding. They take a full pass over the index, so a file caches them."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from spsearch.embedded.segments.postings import Array

FILE = "related.npz"
_KEYS = "keys", "sizes", "lots", "inverse_lengths", "dampings", "whole"  # The file's names for the fields.

_log = logging.getLogger("spsearch")


class Factors(NamedTuple):
    """Arrays with one entry for each document."""

    keys: Array
    sizes: Array
    """With the key, this tells a document from another that took its key after a backup was restored."""
    hashes: Array
    inverse_lengths: Array
    dampings: Array
    full_pass: Array
    """The number of documents and the last key at the latest full pass."""


def version(folder: Path) -> tuple[int, int] | None:
    """Return something that changes whenever the file is saved, or None if there is no file."""
    with suppress(OSError):
        found = (folder / FILE).stat()
        return found.st_ino, found.st_mtime_ns
    return None


def load(folder: Path) -> Factors | None:
    """Return None if the file is missing or fails its checksums."""
    try:
        with (folder / FILE).open("rb") as file, np.load(file) as stored:
            return Factors(*(stored[key] for key in _KEYS))
    except (OSError, ValueError, TypeError, KeyError, EOFError, NotImplementedError, BadZipFile):
        return None


def save(factors: Factors, folder: Path) -> None:
    """A failure costs only speed. Readers save the file too, so each uses a temporary name of its own."""
    partial = folder / f"{FILE}.{os.urandom(4).hex()}"
    arrays: dict[str, Any] = dict(zip(_KEYS, factors, strict=True))
    try:
        with partial.open("wb") as file:
            np.savez(file, **arrays)
        partial.replace(folder / FILE)
    except OSError as error:
        _log.info("The factors of related could not be saved in %s: %s", folder, error)
    finally:
        with suppress(OSError):
            partial.unlink()
