"""Keeps `related` up to date with a folder, without a pass over the index for each change.

Any change moves every document's factors a little. So after a change the stored factors only choose the
candidates. Theirs are then computed afresh, so scores are never out of date. Once too much has changed, a
full pass computes the factors of every document. Searches go on with the old ones while it runs.
"""

import threading
from pathlib import Path
from sqlite3 import Connection
from weakref import WeakValueDictionary

import numpy as np

from spsearch.embedded.related.factors import Factors, FactorsFile
from spsearch.embedded.related.scorer import RelatedScorer
from spsearch.embedded.related.space import VectorSpace
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import tables
from spsearch.measure.landmarks import LAG, LANDMARKS, SMALL, sample_hash
from spsearch.model.arrays import Array


class ScorerManager:
    def __init__(self, folder: Path) -> None:
        self.file = FactorsFile(folder)
        self._lock = threading.Lock()  # Held while `latest` is replaced, but not during `_catch_up`'s pass.
        self._pass_lock = threading.Lock()
        self.latest: RelatedScorer | None = None
        self._scorers = WeakValueDictionary[Snapshot, RelatedScorer]()
        self._needs_pass = False

    def scorer(self, connection: Connection, snapshot: Snapshot, *, catch_up: bool = False) -> RelatedScorer:
        """With `catch_up`, also make a full pass, if anything has changed, for the searches that follow."""
        if (scorer := self._scorers.get(snapshot)) is None:
            with self._lock:
                scorer = self._scorers.get(snapshot) or self._prepare(connection, snapshot)
        if scorer.exact:
            return scorer
        if catch_up:
            self._catch_up(in_background=False)
        elif not self._pass_lock.locked() and (self._needs_pass or self.file.has_changed()):
            threading.Thread(target=self._catch_up, name="spsearch-related", daemon=True).start()
        return scorer

    def _prepare(self, connection: Connection, snapshot: Snapshot) -> RelatedScorer:
        """Carry the best known factors over to a new snapshot, and compute those that are missing."""
        known = [self.latest.factors] if self.latest else []
        if not known or known[0].changes(snapshot):  # Another process may have made a later pass.
            known += filter(None, [self.file.load()])
        unknown, live = Factors.unknown(snapshot), snapshot.live
        old = min(known, key=lambda each: each.changes(snapshot), default=unknown)
        factors, changes = unknown.updated(old, snapshot), old.changes(snapshot)
        new = live[factors.dampings[live] == 0]
        factors.hashes[new] = [sample_hash(id) for id in tables.ids(connection, snapshot.keys[new])]
        space = VectorSpace(snapshot, _landmarks(connection, snapshot, factors.hashes))

        # The pass is made at once if it costs little more than the rest, or if no search has run yet.
        at_once = len(live) <= SMALL or 2 * len(new) > len(live) or not self.latest
        if at_once and _is_too_many(changes, len(live)):
            return self._publish(space, self._full_pass(space, factors, parallel=True), 0)
        factors.inverse_norms[new], factors.dampings[new] = space.compute_factors(new)
        return self._publish(space, factors, changes)

    def _catch_up(self, *, in_background: bool = True) -> None:
        """Adopt the factors that another process has saved, or else make a full pass."""
        with self._pass_lock:
            self._adopt(self.file.load())
            latest = self.latest
            if latest and not latest.exact and (self._needs_pass or not in_background):
                self._adopt(self._full_pass(latest.space, latest.factors, parallel=not in_background))

    def _adopt(self, newer: Factors | None) -> None:
        with self._lock:
            if newer and (latest := self.latest) and not latest.exact:
                changes = newer.changes(latest.snapshot)
                if changes <= latest.factors.changes(latest.snapshot):
                    self._publish(latest.space, latest.factors.updated(newer, latest.snapshot), changes)

    def _publish(self, space: VectorSpace, factors: Factors, changes: int) -> RelatedScorer:
        self.latest = self._scorers[space.snapshot] = RelatedScorer(space, factors, exact=not changes)
        self._needs_pass = _is_too_many(changes, space.snapshot.documents)
        return self.latest

    def _full_pass(self, space: VectorSpace, old: Factors, *, parallel: bool) -> Factors:
        live, computed = space.snapshot.live, np.zeros((2, len(old.keys)))
        computed[:, live] = space.compute_factors(live, parallel=parallel)
        full_pass = np.array([len(live), space.snapshot.last_key])
        factors = old._replace(inverse_norms=computed[0], dampings=computed[1], full_pass=full_pass)
        if len(live) > LANDMARKS:  # For fewer, a pass takes about as long as reading the file.
            self.file.save(factors)
        return factors


def _is_too_many(changes: int, documents: int) -> bool:
    return changes > (LAG * documents if documents > SMALL else 0)


def _landmarks(connection: Connection, snapshot: Snapshot, hashes: Array) -> Array:
    """Return the landmarks' document numbers, ascending."""
    live = snapshot.live
    if len(live) <= LANDMARKS:
        return live
    last = np.partition(hashes[live], LANDMARKS - 1)[LANDMARKS - 1]
    lower, tied = live[hashes[live] < last], live[hashes[live] == last]
    by_id = sorted(zip(tables.ids(connection, snapshot.keys[tied]), tied.tolist(), strict=True))
    return np.sort(np.append(lower, [number for _, number in by_id[: LANDMARKS - len(lower)]]))
