"""Proves that a caller may read every field that a ranking uses. Each request here is the caller's own.

A role can hide a field, or on OpenSearch mask it. A hidden field is missing from the caller's field
capabilities. A masked one is there, but the caller's view of the index has no terms for it. So the proof is
that the field is listed, and that its term statistics count a document. A rule on documents changes neither,
so the proof does not depend on which documents the caller can see.
"""

import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import quote

from cachetools import TTLCache
from cachetools.func import ttl_cache

from spsearch.bridge.caller import identity
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.cluster import security, termvectors
from spsearch.cluster.names import Description
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json

T = TypeVar("T")

_CACHE_SECONDS = 1.0  # What the cluster said about a caller is reused for this long.
_PLUGIN_SECONDS = 10.0  # The same for whether it has a plugin that masks, which takes a restart to change.
_MAX_ENTRIES = 4096
_MAX_LIST_BYTES = 2000  # Of field names in a URL. A server takes a request line of 4 kB.
# A mask changes only strings. It leaves a vector as it is, and dates and numbers open to ranges and sorts.
_VECTORS = ("knn_vector", "dense_vector")
_NUMERIC = (
    *("date", "date_nanos", "boolean", "byte", "short", "integer", "long", "unsigned_long"),
    *("half_float", "float", "double", "scaled_float"),
)

IndexField = tuple[str, str]
"""A concrete index, and the name of a field in it."""


@dataclass(frozen=True, slots=True)
class Visible:
    """What the cluster shows one caller under a search's index names."""

    names: str
    indices: frozenset[str]
    fields: frozenset[IndexField]
    """Of the fields that were asked about, those that are mapped and not hidden."""


class Access:
    def __init__(self, cluster: Cluster) -> None:
        """`cluster` makes its requests as the caller."""
        self._cluster, self._without_retries = cluster, cluster.with_patience(0)
        self._lock = threading.Lock()
        self._cache: TTLCache[Hashable, Any] = TTLCache(_MAX_ENTRIES, _CACHE_SECONDS)
        self._supports_masks = ttl_cache(1, _PLUGIN_SECONDS)(lambda: security.supports_masks(cluster))

    def visible(self, names: str, fields: frozenset[str] = frozenset()) -> Visible:
        return self._cached((identity(), names, fields), lambda: self._capabilities(names, fields))

    def check(
        self,
        visible: Visible,
        indices: Mapping[str, Description],
        used: frozenset[IndexField],
        empty: frozenset[IndexField] = frozenset(),
    ) -> None:
        """Raise `Fallback` unless the caller provably may read all the `used` fields.

        The ranking has no value in the `empty` fields. A mask on those hides nothing, and cannot be detected.
        """
        key = (identity(), visible, used, empty)
        if not self._cached(key, lambda: self._proves(visible, indices, used, empty)):
            raise Fallback(
                "The caller's role may not read every field that the ranking uses, or that cannot be proved.",
                Reason.ACCESS,
            )

    def confirm_indices(self, names: str, indices: Collection[str], reply: Json) -> None:
        """Raise `Fallback` if a search has read an index other than these, as after an alias was swapped."""
        searched = {hit.get("_index") for hit in reply["hits"]["hits"]}
        if not searched or None in searched or "aggregations" in reply:
            searched = (searched - {None}) | self._capabilities(names, frozenset()).indices
        if not searched.issubset(indices):
            raise Fallback(f"{names:.100} has just come to stand for another index.", Reason.NOT_READY)

    def _cached(self, key: Hashable, find: Callable[[], T]) -> T:
        with self._lock:
            found: T | None = self._cache.get(key)
        if found is None:
            found = find()
            with self._lock:
                self._cache[key] = found
        return found

    def _capabilities(self, names: str, fields: frozenset[str]) -> Visible:
        listed = ",".join(sorted(fields)) or "_id"
        params = {
            "fields": listed if len(quote(listed, safe="")) <= _MAX_LIST_BYTES else "*",
            "include_unmapped": "true",
            "ignore_unavailable": "true",
        }
        found = self._without_retries.request("GET", f"/{names}/_field_caps", None, params)
        if found.get("failures"):
            raise Fallback("Only some indices said which fields the caller may read.", Reason.CLUSTER)
        shown = (
            (index, name)
            for name in fields
            for kind, capabilities in found["fields"].get(name, {}).items()
            if kind != "unmapped"
            for index in capabilities.get("indices", found["indices"])
        )
        return Visible(names, frozenset(found["indices"]), frozenset(shown))

    def _proves(
        self,
        visible: Visible,
        indices: Mapping[str, Description],
        used: frozenset[IndexField],
        empty: frozenset[IndexField],
    ) -> bool:
        unlisted = used - visible.fields
        if any(name in indices[index].mapping.fields for index, name in unlisted):
            return False
        if unlisted and self._cluster.is_secured():  # A rule can hide an unmapped field, and nothing tells.
            return False
        if not self._supports_masks():
            return True
        filled = used - empty
        return all(
            self._is_unmasked(visible.names, indices[index], {name for at, name in filled if at == index})
            for index in {index for index, _ in filled}
        )

    def _is_unmasked(self, names: str, description: Description, fields: set[str]) -> bool:
        mapping = description.mapping
        kinds = {name: mapping.field(name).get("type") for name in fields}
        numeric = [name for name, kind in kinds.items() if kind in _NUMERIC]
        strings = {name for name, kind in kinds.items() if kind not in (*_NUMERIC, *_VECTORS)}
        return termvectors.have_terms(self._cluster, description, strings) and all(
            self._parses(names, description.index, name) for name in numeric
        )

    def _parses(self, names: str, index: str, field: str) -> bool:
        """Whether a date or a number reads as one. A mask turns one that is written as text into a hash."""
        having = {"bool": {"filter": [{"term": {"_index": index}}, {"exists": {"field": field}}]}}
        body = {"query": having, "size": 1, "_source": False, "fields": [field], "track_total_hits": False}
        try:
            reply = self._without_retries.request("POST", f"/{names}/_search", body)
        except Refusal as refusal:
            if refusal.status != 400:
                raise
            return False
        return not reply["_shards"]["failed"] and all("fields" in hit for hit in reply["hits"]["hits"])
