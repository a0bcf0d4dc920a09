"""Retrieves a mirror's best documents among those that pass a filter which only the cluster can evaluate.

There are two ways: ask the cluster about more and more of the best, or list all that pass and search among
those. Asking goes on until it has cost as much as the list would, so no filter costs more than twice its
better way. Both give the same documents, so the cache changes the time of a search and never its answer.
"""

import math
import re
import threading
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

from cachetools import LRUCache

from spsearch.bridge.caller import identity
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.ranking.id_queries import Key
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilter
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring import DocumentRef
from spsearch.mirroring.ids import plain
from spsearch.model.search import Search, TopDocs
from spsearch.ranking.pipeline import Retriever

NARROW = 0.15
"""If a smaller share of the best documents pass a filter, the way is chosen by a count of all that pass."""

# The cost of one document, where 1 is that of ranking one of the best and asking about it: 17 µs on arxiv.
_COST_TO_LIST = 2  # Its id comes from a compressed block of stored fields.
_COST_TO_SEARCH_AMONG = 0.1  # Next to nothing while the index stays the same, and 0.4 after each change.

_DEPTH_FACTOR = 4
_DEVIATIONS = 2  # Of a binomial count, so that one search in 40 has to look again.
_MAX_FILTERS = 1024
_MAX_LISTED = 500_000  # Documents in all lists together: about 100 MB.
_JSON_VALUE = re.compile(rb'(?<=[:\[,])(?:"[^"]*"|[\d.]+)(?=[,\]}])')
_DELETED = ("_deleted", "_")  # The key of a document that has just left the mirror. No index has this name.


@dataclass(frozen=True, slots=True)
class MirrorIds:
    """Translates between a mirror's ids and the cluster's keys."""

    view: MirrorView
    needs_index: bool
    """Whether a key needs its index, because the mirror or the search has more than one."""

    def keys(self, ids: Sequence[str]) -> list[Key]:
        if not self.needs_index:
            return [("", plain(id)) for id in ids]
        refs = self.view.engine.refs(ids)
        return [(ref.index, ref.id) if (ref := refs.get(id)) else _DELETED for id in ids]

    def ids(self, keys: Collection[Key]) -> list[str]:
        only_index = next(iter(self.view.uuids))
        return list(self.view.engine.ids(DocumentRef(index or only_index, id) for index, id in keys).values())


@dataclass(slots=True)
class _Listing:
    """What is known of one set of documents that pass a filter."""

    checked: int = 0
    """How many documents have been asked about for lack of the list."""
    keys: frozenset[Key] | None = None
    translated: tuple[Hashable, frozenset[str]] | None = None
    """A version of a mirror, and its ids for the keys."""


class FilterCache:
    """What a process remembers of filters. No two callers share any of it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._rates = LRUCache[Hashable, float](_MAX_FILTERS)
        self._listings = LRUCache[Hashable, _Listing](_MAX_LISTED, _size)

    def pass_rate(self, view: MirrorView, conditions: Sequence[Json]) -> float | None:
        """Return the share of the best documents that last passed for this caller."""
        exact, alike = _rate_keys(view, conditions)
        with self._lock:
            return self._rates.get(exact) or self._rates.get(alike)

    def note_pass_rate(self, view: MirrorView, conditions: Sequence[Json], rate: float) -> None:
        exact, alike = _rate_keys(view, conditions)
        with self._lock:
            self._rates[exact], self._rates[alike] = rate, (rate + self._rates.get(alike, rate)) / 2

    def listed_ids(self, ids: MirrorIds, filter: ClusterFilter, depth: int) -> frozenset[str] | None:
        """Return the ids of all that pass, unless asking about the best `depth` documents is cheaper."""
        count, view = filter.count, ids.view
        if count.documents * _COST_TO_SEARCH_AMONG > depth:
            return None
        key = (view.engine.target, _uuids(view), filter.scope, count.fingerprint)
        with self._lock:
            listing = self._listings.setdefault(key, _Listing())
        if (keys := listing.keys) is None:
            listing.checked += min(depth, view.documents)
            if listing.checked < min(count.documents * _COST_TO_LIST, view.documents):
                return None
            keys = frozenset(filter.listing())
            listing = _Listing(keys=keys)
            # A write in between would leave other documents under this fingerprint.
            if _size(listing) <= _MAX_LISTED and filter.count_again() == count:
                with self._lock:
                    self._listings[key] = listing
        translated = listing.translated
        if not translated or translated[0] != view.version:
            translated = listing.translated = view.version, frozenset(ids.ids(keys))
        return translated[1]


@dataclass(frozen=True, slots=True)
class FilteredRetriever:
    """A retriever for `spsearch.ranking.pipeline.rank`."""

    unfiltered: Retriever
    ids: MirrorIds
    filter: ClusterFilter
    cache: FilterCache

    def __call__(self, searches: Sequence[Search]) -> list[TopDocs]:
        return [self._retrieve(search) for search in searches]

    def _retrieve(self, search: Search) -> TopDocs:
        view, conditions = self.ids.view, self.filter.conditions
        rate = self.cache.pass_rate(view, conditions) or (NARROW if conditions else 1)
        must_count = rate < NARROW
        depth = search.k if must_count else depth_for(search.k, rate)
        while True:
            if must_count:
                if not (passing := self.filter.count.documents):
                    return TopDocs([])
                overall_rate = min(passing / max(view.documents, 1), 1)
                depth = max(depth, depth_for(search.k, max(rate, overall_rate)))
                if (listed := self.cache.listed_ids(self.ids, self.filter, depth)) is not None:
                    return self.unfiltered([replace(search, only=listed)])[0]
            (top,) = self.unfiltered([replace(search, k=depth, detailed=False, documents=False)])
            keys = self.ids.keys([match.id for match in top.matches])
            all_likely_pass = rate ** len(keys) > 0.5
            # A count proves nothing where two documents may have one key.
            expect_all = all_likely_pass and all(plain(match.id) == match.id for match in top.matches)
            passed = self.filter.passing(keys, expect_all)
            kept = [match for match, key in zip(top.matches, keys, strict=True) if key in passed]
            if keys:
                rate = max(len(kept), 0.5) / len(keys)  # Never 0, since the depth is divided by it.
                self.cache.note_pass_rate(view, conditions, rate)
            if len(kept) >= search.k or len(keys) < depth:
                break
            depth, must_count = depth * _DEPTH_FACTOR, True
        if search.detailed or search.documents:  # Only those that pass are worth reading.
            return self.unfiltered([replace(search, only=[match.id for match in kept[: search.k]])])[0]
        return top._replace(matches=kept[: search.k])


def depth_for(count: int, rate: float) -> int:
    """Return how many of the best documents will most likely hold `count` that pass."""
    return math.ceil((count + _DEVIATIONS * math.sqrt(count * (1 - rate))) / rate)


def _uuids(view: MirrorView) -> Hashable:
    """It differs for any other indices, and for an index that is made again."""
    return frozenset(view.uuids.values())


def _rate_keys(view: MirrorView, conditions: Sequence[Json]) -> tuple[Hashable, Hashable]:
    """The second key has no values of the filter: one tenant's rate is a good guess at the next one's."""
    owner, encoded = (identity(), _uuids(view)), dumps(conditions)
    return (owner, hash(encoded)), (owner, hash(_JSON_VALUE.sub(b"", encoded)), "alike")


def _size(listing: _Listing) -> int:
    return len(listing.keys or ()) + _MAX_LISTED // _MAX_FILTERS
