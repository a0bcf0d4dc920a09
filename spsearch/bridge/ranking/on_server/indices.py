"""Finds the attached and created indices. What is learnt about one is cached for each caller separately."""

import threading
import time
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass

from spsearch.bridge.caller import identity
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.cluster.names import Location, is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.errors import NotFoundError, ServerError, StorageError
from spsearch.opensearch import DIGEST, FRESHNESS, OpenSearchEngine, is_searchable, why_unranked

_MAX_ENTRIES = 256
_MAX_TERMS = 200_000  # In all caches together: two full ones, or about 200 MB.


@dataclass(frozen=True, slots=True)
class _Entry:
    engine: OpenSearchEngine | None
    fallback: tuple[str, Reason] | None
    """Why there is no engine, if more can be said than that the index is not ours."""
    checked: float


class Indices:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._entries: OrderedDict[tuple[bytes, str], _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def find(self, names: str) -> tuple[OpenSearchEngine, tuple[str, ...]] | None:
        """Return the engine and its warnings. The cluster confirms each time that the caller may read it."""
        key = (identity(), names)
        entry = self._entries.get(key)
        if not entry or time.monotonic() - entry.checked > FRESHNESS:
            try:
                entry = _Entry(self._engine(names, entry.engine if entry else None), None, time.monotonic())
            except Fallback as fallback:
                entry = _Entry(None, (str(fallback), fallback.reason), time.monotonic())
        self._cache(key, entry)
        if entry.fallback:
            raise Fallback(*entry.fallback)
        if not (engine := entry.engine):
            return None
        try:
            warnings = engine.confirm()
            if engine.index.has_state:
                return engine, warnings
        except (NotFoundError, StorageError):
            if is_searchable(engine.location):
                raise
        raise _not_searchable(engine.location)

    def _engine(self, names: str, last: OpenSearchEngine | None) -> OpenSearchEngine | None:
        """Field capabilities need only the right to read, so a search of another index needs no more."""
        params = {"fields": DIGEST, "include_unmapped": "true", "ignore_unavailable": "true"}
        found = self._cluster.request("GET", f"/{names}/_field_caps", None, params)
        indices = found.get("indices", [])
        has_our_field = bool(found["fields"].get(DIGEST, {}).keys() - {"unmapped"})
        if len(indices) != 1 or ":" in indices[0]:
            if has_our_field:
                raise Fallback(
                    "The search covers several indices, or a remote one. A mirror ranks across local ones."
                )
            return None
        location = Location(self._cluster, names if is_one_name(names) else indices[0])
        if not has_our_field:
            with suppress(ServerError):  # A caller who may only search has no need of a closer reason.
                if why := why_unranked(location):
                    raise Fallback(why, Reason.NOT_SET_UP)
            return None
        if not (last and last.location.name == location.name):
            if not is_searchable(location):
                raise _not_searchable(location)
            last = OpenSearchEngine(location)
        if self._cluster.is_secured() and last.is_masked():
            raise Fallback(
                f"Your role masks a text field of {location.name}, and scores would give its words away.",
                Reason.ACCESS,
            )
        return last

    def _cache(self, key: tuple[bytes, str], entry: _Entry) -> None:
        with self._lock:
            self._entries[key] = entry
            self._entries.move_to_end(key)
            terms = sum(map(_terms, self._entries.values()))
            while len(self._entries) > _MAX_ENTRIES or (terms > _MAX_TERMS and len(self._entries) > 1):
                terms -= _terms(self._entries.popitem(last=False)[1])


def _not_searchable(location: Location) -> Fallback:
    return Fallback(
        why_unranked(location)
        or f"{location.name} has no histograms: it was detached or copied, or its companion was deleted. "
        "Run spsearch attach or spsearch sync.",
        Reason.NOT_SET_UP,
    )


def _terms(entry: _Entry) -> int:
    return entry.engine.cached_terms if entry.engine else 0
