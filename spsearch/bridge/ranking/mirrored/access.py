"""Whether a caller may read all that a mirror has counted. Every request here is the caller's own.

A hidden field is missing from the caller's field capabilities. A masked one is there, but no term in it
matches. So for each field we keep a witness: a document that the caller finds by a term that it read there.
"""

import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

from cachetools import LRUCache, TTLCache

from spsearch.bridge.caller import identity
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mirrors.fields import any_term
from spsearch.bridge.mirrors.worker import MirrorView
from spsearch.cluster import termvectors
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched

T = TypeVar("T")

TRUST = 1.0  # Seconds for which the cluster's word on a caller holds.
_MOST_CALLERS = 1024
_SAMPLE, _TERMS = 5, 8  # Documents tried as a witness, and the terms kept of it.
_AT_ONCE = 64  # Witnesses in one search, each with up to ten of the server's 1,024 clauses.

_Pair = tuple[str, str]
"""An index, and a field in it."""
_Witnesses = Mapping[_Pair, Json | None]
"""A query for each witness. None where the caller sees no document that has the field."""


@dataclass(frozen=True, slots=True)
class Seen:
    """What a search's names lead to, for this caller."""

    indices: frozenset[str]
    pairs: frozenset[_Pair]


class Access:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._lock = threading.Lock()
        self._fresh: TTLCache[Hashable, Any] = TTLCache(_MOST_CALLERS, TRUST)
        self._witnesses = LRUCache[Hashable, _Witnesses](_MOST_CALLERS)

    def seen(self, names: str, fields: tuple[str, ...] = ()) -> Seen:
        return self._recently((identity(), names, fields), lambda: self._capabilities(names, fields))

    def check(self, names: str, seen: Seen, copy: MirrorView) -> None:
        pairs = frozenset(pair for pair in copy.filled if pair[0] in seen.indices)
        key = (identity(), names, pairs)
        if not (pairs <= seen.pairs and self._recently(key, lambda: self._reads(key, names, pairs, copy))):
            raise Fallback("The caller may not read every field that the mirror has counted.")

    def _recently(self, key: Hashable, find: Callable[[], T]) -> T:
        with self._lock:
            found: T | None = self._fresh.get(key)
        if found is None:
            found = find()
            with self._lock:
                self._fresh[key] = found
        return found

    def _capabilities(self, names: str, fields: tuple[str, ...]) -> Seen:
        params = {
            "fields": ",".join(fields) or "_id",
            "include_unmapped": "true",
            "ignore_unavailable": "true",
        }
        found = self._cluster.request("GET", f"/{names}/_field_caps", None, params, patience=0)
        pairs = (
            (index, name)
            for name in fields
            for kind, capabilities in found["fields"].get(name, {}).items()
            if kind != "unmapped"
            for index in capabilities.get("indices", found["indices"])
        )
        return Seen(frozenset(found["indices"]), frozenset(pairs))

    def _reads(self, key: Hashable, names: str, pairs: Collection[_Pair], copy: MirrorView) -> bool:
        with self._lock:
            known = self._witnesses.get(key)
        if known is not None and self._agree(names, known):
            return True
        found = {pair: self._witness(names, pair, copy) for pair in pairs}
        with self._lock:
            self._witnesses[key] = found
        return self._agree(names, found)

    def _agree(self, names: str, witnesses: _Witnesses) -> bool:
        """Whether every witness is found, and still no document where there was none."""
        for batch in batched(witnesses.items(), _AT_ONCE):
            should = [
                {"bool": {"filter": [_in(index), query or _having(name)], "_name": str(number)}}
                for number, ((index, name), query) in enumerate(batch)
            ]
            body = {"query": {"bool": {"should": should}}, "size": 2 * len(batch), "stored_fields": []}
            hits = self._cluster.search(names, body | {"track_total_hits": False})["hits"]["hits"]
            matched = {int(name) for hit in hits for name in hit.get("matched_queries", ()) if name.isdigit()}
            if matched != {number for number, (_, query) in enumerate(batch) if query}:
                return False
        return True

    def _witness(self, names: str, pair: _Pair, copy: MirrorView) -> Json | None:
        index, name = pair
        counting = copy.extractors[index]
        described = replace(counting.described, cluster=self._cluster)
        body = {"size": _SAMPLE, "_source": counting.source, "track_total_hits": False}
        # The first documents that have the field may have it empty.
        for query in (_having(name), any_term(name)):
            found = self._cluster.search(names, body | {"query": {"bool": {"filter": [_in(index), query]}}})
            if not (hits := found["hits"]["hits"]) and "exists" in query:
                return None
            counted = (
                termvectors.stored(described, hits, [name])
                if name in counting.by_id
                else termvectors.analyze(described, [hit.get("_source", {}) for hit in hits], [name])
            )
            for hit, counts in zip(hits, counted, strict=True):
                if terms := list(islice((counts or {}).get(name, ()), _TERMS)):
                    return {"bool": {"filter": [{"term": {"_id": hit["_id"]}}, {"terms": {name: terms}}]}}
        return {"match_none": {}}


def _in(index: str) -> Json:
    return {"term": {"_index": index}}


def _having(name: str) -> Json:
    return {"exists": {"field": name}}
