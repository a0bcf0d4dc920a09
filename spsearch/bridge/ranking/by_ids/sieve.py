"""Finds the best documents that pass, where the ranking is in this process and only the cluster can filter.

There are two ways: ask about ever more of the best, or list all that pass and rank among those. The first is
taken until it has cost as much as the second would, so no filter costs more than twice its better way.
"""

import math
import re
import threading
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from cachetools import LRUCache

from spsearch.bridge.caller import identity
from spsearch.bridge.ranking.by_ids.probes import Probes
from spsearch.bridge.ranking.by_ids.ranked import Key, Scored
from spsearch.cluster.wire import Json, dumps
from spsearch.model.statistics import Statistics

# What one document costs, against ranking one of the best and asking about it: 17 µs on arxiv.
_TO_LIST = 2  # Its id comes from a compressed block of stored fields.
_TO_RANK_AMONG = 0.1  # Next to nothing while the index stays the same, and 0.4 after each change.

_DEEPER = 4
_DEVIATIONS = 2  # Of a binomial count, so that one search in 40 has to look again.
_UNKNOWN_SHARE = 0.5
_NARROW = 0.15  # Below it, scores for enough candidates cost the cluster more than asking which pass.
_MOST_FILTERS = 1024
_MOST_LISTED = 500_000  # Ids kept in all: about 70 MB.
_VALUE = re.compile(rb'(?<=[:\[,])(?:"[^"]*"|[\d.]+)(?=[,\]}])')


class Unfiltered(Protocol):
    """One clause's ranking of every document."""

    @property
    def fields(self) -> Sequence[str]: ...

    @property
    def documents(self) -> int: ...

    @property
    def scope(self) -> Hashable:
        """It differs for any other indices, and for an index that is made again."""

    def statistics(self) -> Statistics: ...

    def top(self, count: int, among: Collection[Key] | None = None) -> list[Scored]:
        """Keys that are given may have an index where there is only one. A frozenset will come again."""


class _Name(NamedTuple):
    """Of a filter."""

    whole: int
    form: int
    """Without its values. One tenant's or category's share is the best guess at the next one's."""


@dataclass(slots=True)
class _Known:
    """Of the documents that pass a filter."""

    spent: int = 0
    keys: frozenset[Key] | None = None


class Memory:
    """What has been learnt of filters. Callers share the ids, where a stamp proves them the same."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shares = LRUCache[Hashable, float](_MOST_FILTERS)
        self._known = LRUCache[Hashable, _Known](_MOST_LISTED, _size)

    def share(self, name: _Name) -> float | None:
        """Return the share of the documents that last passed for this caller. It only guides the search."""
        caller = identity()
        with self._lock:
            return self._shares.get((caller, name.whole)) or self._shares.get((caller, name.form))

    def set_share(self, name: _Name, share: float) -> None:
        caller = identity()
        with self._lock:
            self._shares[caller, name.whole] = self._shares[caller, name.form] = share

    def recall(self, key: Hashable) -> _Known:
        with self._lock:
            return self._known.setdefault(key, _Known())

    def keep(self, key: Hashable, known: _Known) -> None:
        with self._lock:
            if _size(known) <= _MOST_LISTED:
                self._known[key] = known


class Sieve:
    """A `Ranked` for one request."""

    def __init__(self, ranking: Unfiltered, probes: Probes, memory: Memory) -> None:
        self._ranking, self._probes, self._memory = ranking, probes, memory
        self.fields, self.statistics = ranking.fields, ranking.statistics
        self._guessed = False
        self._found: dict[tuple[int, _Name], list[Scored]] = {}

    def among(self, keys: Collection[Key]) -> list[Scored]:
        return self._ranking.top(len(keys), keys) if keys else []

    def guess(self, count: int, conditions: Sequence[Json]) -> list[Scored] | None:
        share = self._memory.share(self._name(conditions)) or (_UNKNOWN_SHARE if conditions else 1)
        if share < _NARROW:
            return None
        self._guessed = True
        return self._ranking.top(_depth(count, share))

    def best(self, count: int, conditions: Sequence[Json]) -> list[Scored]:
        if (key := (count, name := self._name(conditions))) not in self._found:
            self._found[key] = self._best(count, conditions, name)
        return self._found[key]

    def _best(self, count: int, conditions: Sequence[Json], name: _Name) -> list[Scored]:
        verdicts: dict[Key, bool] = {}
        if not self._guessed and (self._memory.share(name) or 1) ** count > 0.5:
            # To count them is cheaper than to fetch their ids.
            found = self._ranking.top(count)
            if not found or self._probes.all_pass([each.key for each in found], conditions):
                return found
        census, documents = self._probes.census(conditions), self._ranking.documents
        if not census.documents:
            return []
        share = census.documents / max(documents, census.documents)
        self._memory.set_share(name, share)
        known, depth = self._memory.recall((name, census.stamp)), _depth(count, share)
        while True:
            if census.documents * _TO_RANK_AMONG <= depth:
                if known.keys is None and census.documents * _TO_LIST <= known.spent + depth:
                    known = _Known(keys=frozenset(self._probes.listing(conditions, census.documents)))
                    # A write in between would leave other ids under this stamp.
                    if self._probes.census(conditions) == census:
                        self._memory.keep((name, census.stamp), known)
                if known.keys is not None:
                    return self._ranking.top(count, known.keys)
                known.spent += min(depth, documents)
            found = self._ranking.top(depth)
            unasked = [each.key for each in found if each.key not in verdicts]
            passing = self._probes.passing(unasked, conditions)
            verdicts.update((key, key in passing) for key in unasked)
            kept = [each for each in found if verdicts[each.key]]
            if len(kept) >= count or len(found) < depth:
                return kept[:count]
            depth *= _DEEPER

    def _name(self, conditions: Sequence[Json]) -> _Name:
        scope, spelled = self._ranking.scope, dumps(conditions)
        return _Name(hash((scope, spelled)), hash((scope, _VALUE.sub(b"", spelled))))


def _depth(count: int, share: float) -> int:
    """Return how many of the best documents will most likely hold `count` that pass."""
    return math.ceil((count + _DEVIATIONS * math.sqrt(count * (1 - share))) / share)


def _size(known: _Known) -> int:
    return len(known.keys or ()) + _MOST_LISTED // _MOST_FILTERS
