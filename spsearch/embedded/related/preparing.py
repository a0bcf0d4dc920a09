"""Keeps `related` up to date with a folder, without a pass over the index for each change.

Any change moves every document's length and crowding a little. So after a change the stored factors only
choose the candidates, which are then measured again, and scores are never out of date. Once too much has
changed, a full pass measures every document. Searches go on with the old factors while it runs.
"""

import threading
from pathlib import Path
from sqlite3 import Connection
from weakref import WeakValueDictionary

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
        self._folder = folder
        self._lock = threading.Lock()  # Held while `latest` is replaced, but not during `_catch_up`'s pass.
        self._pass_lock = threading.Lock()
        self.latest: RelatedScorer | None = None
        self._scorers = WeakValueDictionary[Snapshot, RelatedScorer]()
        self._needs_pass = False
        self._file_version: object = None

    def was_used(self) -> bool:
        return factors_file.version(self._folder) is not None

    def scorer(self, connection: Connection, snapshot: Snapshot, *, exact: bool = False) -> RelatedScorer:
        """With `exact`, also make a full pass, if anything has changed, for the searches that follow."""
        if (scorer := self._scorers.get(snapshot)) is None:
            with self._lock:
                scorer = self._scorers.get(snapshot) or self._prepare(connection, Space(snapshot))
        if scorer.exact:
            return scorer
        if exact:
            self._catch_up(in_background=False)
        elif not self._pass_lock.locked() and (
            self._needs_pass or self._file_version != factors_file.version(self._folder)
        ):
            threading.Thread(target=self._catch_up, name="spsearch-related", daemon=True).start()
        return scorer

    def _prepare(self, connection: Connection, space: Space) -> RelatedScorer:
        """Carry the best known factors over to a new snapshot, and measure the documents that they lack."""
        known = [self.latest.factors] if self.latest else []
        if not known or _changes(known[0], space):  # Another process may have made a later pass.
            known += filter(None, [self._load()])
        old = min(known, key=lambda each: _changes(each, space), default=None)
        live, size = space.live, len(space.keys)
        zeros = np.zeros(size, np.uint32), np.zeros(size), np.zeros(size), np.zeros(2, np.int64)
        factors = Factors(space.keys, space.sizes, *zeros)
        if old:
            factors = _overlaid(factors, old, space)
        new = live[factors.dampings[live] == 0]
        factors.hashes[new] = [sample_hash(id) for id in tables.ids(connection, space.keys[new])]
        norms = Norms(space, _landmarks(connection, space, factors.hashes))

        changes = _changes(old, space) if old else len(live)
        # The pass is made at once if it costs little more than the rest, or if no search has run yet.
        at_once = len(live) <= SMALL or 2 * len(new) > len(live) or not self.latest
        if at_once and _is_too_many(changes, space):
            return self._publish(norms, self._full_pass(norms, factors, parallel=True), 0)
        factors.inverse_lengths[new], factors.dampings[new] = norms.measure(new)
        return self._publish(norms, factors, changes)

    def _catch_up(self, *, in_background: bool = True) -> None:
        """Adopt the factors that another process has saved, or else make a full pass."""
        with self._pass_lock:
            self._adopt(self._load())
            latest = self.latest
            if latest and not latest.exact and (self._needs_pass or not in_background):
                self._adopt(self._full_pass(latest.norms, latest.factors, parallel=not in_background))

    def _adopt(self, newer: Factors | None) -> None:
        with self._lock:
            if newer and (latest := self.latest) and not latest.exact:
                changes = _changes(newer, latest.space)
                if changes <= _changes(latest.factors, latest.space):
                    self._publish(latest.norms, _overlaid(latest.factors, newer, latest.space), changes)

    def _publish(self, norms: Norms, factors: Factors, changes: int) -> RelatedScorer:
        self.latest = self._scorers[norms.space.snapshot] = RelatedScorer(norms, factors, exact=not changes)
        self._needs_pass = _is_too_many(changes, norms.space)
        return self.latest

    def _load(self) -> Factors | None:
        self._file_version = factors_file.version(self._folder)
        return factors_file.load(self._folder)

    def _full_pass(self, norms: Norms, old: Factors, *, parallel: bool) -> Factors:
        space, measured = norms.space, np.zeros((2, len(old.keys)))
        measured[:, space.live] = norms.measure(space.live, parallel=parallel)
        full_pass = np.array([len(space.live), space.snapshot.segments[1].last_key])
        factors = old._replace(inverse_lengths=measured[0], dampings=measured[1], full_pass=full_pass)
        if len(space.live) > LANDMARKS:  # Fewer are measured in about the time that reading the file takes.
            factors_file.save(factors, self._folder)
        return factors


def _is_too_many(changes: int, space: Space) -> bool:
    return changes > (LAG * len(space.live) if len(space.live) > SMALL else 0)


def _matching(old: Factors, space: Space) -> tuple[Array, Array]:
    """Return the numbers of the live documents that have factors, and their positions in `old`."""
    live = space.live if len(old.keys) else space.live[:0]
    there = np.minimum(np.searchsorted(old.keys, space.keys[live]), len(old.keys) - 1)
    same = (old.keys[there] == space.keys[live]) & (old.sizes[there] == space.sizes[live])
    same &= old.dampings[there] > 0  # A document that was already deleted has no factors.
    return live[same], there[same]


def _overlaid(own: Factors, other: Factors, space: Space) -> Factors:
    """Return a copy of the factors of `space`, with those of `other` for the documents that it has."""
    found, there = _matching(other, space)
    hashes, inverse_lengths, dampings = own.hashes.copy(), own.inverse_lengths.copy(), own.dampings.copy()
    hashes[found], inverse_lengths[found] = other.hashes[there], other.inverse_lengths[there]
    dampings[found] = other.dampings[there]
    return Factors(own.keys, own.sizes, hashes, inverse_lengths, dampings, other.full_pass)


def _changes(old: Factors, space: Space) -> int:
    """Count the documents that were added or removed since the full pass that `old` goes back to."""
    documents, last_key = old.full_pass.tolist()
    kept = int(np.searchsorted(space.keys[space.live], last_key, "right"))
    # The pass may also be of a later state than this snapshot, or of a state that a backup has undone.
    later = last_key - space.snapshot.segments[1].last_key
    unmatched = len(space.live) - len(_matching(old, space)[0])
    return int(max(abs(documents - kept) + len(space.live) - kept, later, unmatched))


def _landmarks(connection: Connection, space: Space, hashes: Array) -> Array:
    """Return the landmarks' document numbers, ascending."""
    live = space.live
    if len(live) <= LANDMARKS:
        return live
    last = np.partition(hashes[live], LANDMARKS - 1)[LANDMARKS - 1]
    lower, tied = live[hashes[live] < last], live[hashes[live] == last]
    by_id = sorted(zip(tables.ids(connection, space.keys[tied]), tied.tolist(), strict=True))
    return np.sort(np.append(lower, [number for _, number in by_id[: LANDMARKS - len(lower)]]))
