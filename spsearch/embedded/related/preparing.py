"""Keeps `related` in step with a folder, without a pass over the index for each change.

Any change moves every document's length and crowding a little. So the stored factors only pick the
candidates, which are then measured anew: scores never lag. Once too much has changed, all are measured anew.
"""

import threading
from pathlib import Path
from sqlite3 import Connection

import numpy as np

from spsearch.embedded.related import factors as factors_file
from spsearch.embedded.related.factors import Factors
from spsearch.embedded.related.scorer import Norms, RelatedScorer
from spsearch.embedded.related.space import Space
from spsearch.embedded.segments.postings import Array
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import tables
from spsearch.measure.landmarks import LAG, LANDMARKS, SMALL, sample_hash


class Preparer:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._latest: RelatedScorer | None = None

    def was_used(self) -> bool:
        return (self._folder / factors_file.FILE).exists()

    def scorer(self, connection: Connection, snapshot: Snapshot, lag: float = LAG) -> RelatedScorer:
        with self._lock:
            latest = self._latest
            if latest is None or latest.space.snapshot is not snapshot or not (latest.exact or lag):
                self._latest = latest = self._prepare(connection, Space(snapshot), lag)
            return latest

    def _prepare(self, connection: Connection, space: Space, lag: float) -> RelatedScorer:
        live, old = space.live, self._latest.factors if self._latest else None
        if old is None or _changes(old, space):  # Another process may have made a later pass.
            stored = factors_file.load(self._folder)
            old = min(filter(None, (old, stored)), key=lambda each: _changes(each, space), default=None)
        size, last_key = len(space.keys), space.snapshot.segments[1].last_key
        hashes, inverse_lengths, dampings = np.zeros(size, np.uint32), np.zeros(size), np.zeros(size)
        new, full_pass = live, np.array([len(live), last_key])
        if old is not None:
            found, there = _matching(old, space)
            hashes[found], inverse_lengths[found] = old.hashes[there], old.inverse_lengths[there]
            dampings[found], new = old.dampings[there], np.setdiff1d(live, found, assume_unique=True)
        hashes[new] = [sample_hash(id) for id in tables.ids(connection, space.keys[new])]
        norms = Norms(space, _landmarks(connection, space, hashes))

        changes = 0 if old is None else max(_changes(old, space), len(new))
        afresh = old is None or changes > (lag * len(live) if len(live) > SMALL else 0)
        measured = live if afresh else new
        inverse_lengths[measured], dampings[measured] = norms.measure(measured)
        made = Factors(space.keys, space.sizes, hashes, inverse_lengths, dampings, full_pass)
        if old is not None and not afresh:
            return RelatedScorer(norms, made._replace(full_pass=old.full_pass), exact=not changes)
        if len(live) > LANDMARKS:  # Fewer are measured in about the time that reading the file takes.
            factors_file.save(made, self._folder)
        return RelatedScorer(norms, made, exact=True)


def _matching(old: Factors, space: Space) -> tuple[Array, Array]:
    """Return the places of the live documents that have factors, and where those are."""
    live = space.live if len(old.keys) else space.live[:0]
    there = np.minimum(np.searchsorted(old.keys, space.keys[live]), len(old.keys) - 1)
    same = (old.keys[there] == space.keys[live]) & (old.sizes[there] == space.sizes[live])
    same &= old.dampings[there] > 0  # One that was already deleted has none.
    return live[same], there[same]


def _changes(old: Factors, space: Space) -> int:
    """Count the documents that were added or removed since the last whole pass."""
    documents, last_key = old.full_pass.tolist()
    kept = int(np.searchsorted(space.keys[space.live], last_key, "right"))
    return abs(int(documents) - kept) + len(space.live) - kept


def _landmarks(connection: Connection, space: Space, hashes: Array) -> Array:
    """Return their places, ascending."""
    live = space.live
    if len(live) <= LANDMARKS:
        return live
    last = np.partition(hashes[live], LANDMARKS - 1)[LANDMARKS - 1]
    lower, tied = live[hashes[live] < last], live[hashes[live] == last]
    by_id = sorted(zip(tables.ids(connection, space.keys[tied]), tied.tolist(), strict=True))
    return np.sort(np.append(lower, [place for _, place in by_id[: LANDMARKS - len(lower)]]))
