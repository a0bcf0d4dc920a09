"""The two factors by which `related` multiplies a document's dot products: its inverse norm and its damping.

They take a full pass over the index, so a file caches them.
"""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.model.arrays import Array

_NAMES = "keys", "sizes", "lots", "inverse_lengths", "dampings", "whole"  # The file's names for the fields.

_log = logging.getLogger("spsearch")


class Factors(NamedTuple):
    """Arrays with one entry for each document of a snapshot."""

    keys: Array
    sizes: Array
    """With the key, this tells a document from another that took its key after a backup was restored."""
    hashes: Array
    """The hashes of the ids, which choose the landmarks."""
    inverse_norms: Array
    dampings: Array
    """0 for a document whose factors have not been computed."""
    full_pass: Array
    """The number of documents and the last key at the latest full pass."""

    @classmethod
    def unknown(cls, snapshot: Snapshot) -> "Factors":
        size = len(snapshot.keys)
        zeros = np.zeros(size, np.uint32), np.zeros(size), np.zeros(size), np.zeros(2, np.int64)
        return cls(snapshot.keys, snapshot.sizes, *zeros)

    def updated(self, other: "Factors", snapshot: Snapshot) -> "Factors":
        """Return a copy of these factors of the snapshot, with the values of `other` where it has any."""
        here, there = other._matching(snapshot)
        hashes, inverse_norms, dampings = self.hashes.copy(), self.inverse_norms.copy(), self.dampings.copy()
        hashes[here], inverse_norms[here] = other.hashes[there], other.inverse_norms[there]
        dampings[here] = other.dampings[there]
        return Factors(self.keys, self.sizes, hashes, inverse_norms, dampings, other.full_pass)

    def changes(self, snapshot: Snapshot) -> int:
        """Count the documents that were added or removed between the full pass and a snapshot."""
        documents, last_key = self.full_pass.tolist()
        kept = int(np.searchsorted(snapshot.keys[snapshot.live], last_key, "right"))
        # The pass may also be of a later state than this snapshot, or of a state that a backup has undone.
        later = last_key - snapshot.last_key
        unmatched = snapshot.documents - len(self._matching(snapshot)[0])
        return int(max(abs(documents - kept) + snapshot.documents - kept, later, unmatched))

    def _matching(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """Return the numbers of the live documents that have factors here, and their positions."""
        live = snapshot.live if len(self.keys) else snapshot.live[:0]
        there = np.minimum(np.searchsorted(self.keys, snapshot.keys[live]), len(self.keys) - 1)
        same = (self.keys[there] == snapshot.keys[live]) & (self.sizes[there] == snapshot.sizes[live])
        same &= self.dampings[there] > 0
        return live[same], there[same]


class FactorsFile:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "related.npz"
        self._loaded_version: tuple[int, int] | None = None

    def version(self) -> tuple[int, int] | None:
        """Return something that changes whenever the file is saved, or None if there is no file."""
        with suppress(OSError):
            found = self._path.stat()
            return found.st_ino, found.st_mtime_ns
        return None

    def has_changed(self) -> bool:
        return self.version() != self._loaded_version

    def load(self) -> Factors | None:
        """Return None if the file is missing or fails its checksums."""
        self._loaded_version = self.version()
        try:
            with self._path.open("rb") as file, np.load(file) as stored:
                # NumPy reaches an array's checksum only if the array's header has the right size.
                return None if stored.zip.testzip() else Factors(*(stored[name] for name in _NAMES))
        except Exception:  # zipfile and NumPy have no one error for a damaged file.
            return None

    def save(self, factors: Factors) -> None:
        """A failure costs only speed. Readers save the file too, so each uses a temporary name of its own."""
        partial = self._path.with_suffix(f".npz.{os.urandom(4).hex()}")
        arrays: dict[str, Any] = dict(zip(_NAMES, factors, strict=True))
        try:
            with partial.open("wb") as file:
                np.savez(file, **arrays)
            partial.replace(self._path)
        except OSError as error:
            _log.info("The factors of related could not be saved in %s: %s", self._path.parent, error)
        # This also removes what a killed process left. One that is saving at this moment merely fails to.
        with suppress(OSError):
            for leftover in self._path.parent.glob(f"{self._path.name}.{'[0-9a-f]' * 8}"):
                leftover.unlink()
