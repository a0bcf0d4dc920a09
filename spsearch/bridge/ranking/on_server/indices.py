"""Finds the attached and created indices, and remembers each caller's apart."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from spsearch.bridge.caller import identity
from spsearch.bridge.ranking.on_server.attached import AttachedRanker
from spsearch.bridge.ranking.ranker import Builtin, Target
from spsearch.cluster.names import Location, is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, StorageError
from spsearch.opensearch import DIGEST, FRESHNESS, OpenSearchEngine, is_searchable

_MOST_ENTRIES = 256
_MOST_TERMS = 200_000  # In all caches together: two full ones, or about 200 MB.


@dataclass(frozen=True, slots=True)
class _Entry:
    engine: OpenSearchEngine | None
    checked: float


class Indices:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._entries: OrderedDict[tuple[bytes, str], _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def target(self, names: str) -> Target | None:
        """The cluster confirms, each time, that the caller may read the histograms."""
        key = (identity(), names)
        entry = self._entries.get(key)
        if not entry or time.monotonic() - entry.checked > FRESHNESS:
            entry = _Entry(self._engine(names, entry.engine if entry else None), time.monotonic())
        self._keep(key, entry)
        if not (engine := entry.engine):
            return None
        try:
            warnings = engine.confirm()
            if engine.view.has_state:
                return Target(AttachedRanker(engine), warnings)
        except (NotFoundError, StorageError):
            if is_searchable(engine.location):
                raise
        raise _no_state(engine.location.name)

    def health(self) -> Json:
        return {}

    def _engine(self, names: str, last: OpenSearchEngine | None) -> OpenSearchEngine | None:
        """Field capabilities need only the right to read, so a search of another index needs no more."""
        params = {"fields": DIGEST, "include_unmapped": "true", "ignore_unavailable": "true"}
        found = self._cluster.request("GET", f"/{names}/_field_caps", None, params)
        if not found["fields"].get(DIGEST, {}).keys() - {"unmapped"}:
            return None
        if len(found["indices"]) > 1:
            raise Builtin("The search covers several indices. Search one, or serve them with --mirror.")
        name = names if is_one_name(names) else str(found["indices"][0])
        if ":" in name:
            raise Builtin("The index is on a remote cluster. Run a bridge there.")
        if last and last.location.name == name:
            return last
        if not is_searchable(location := Location(self._cluster, name)):
            raise _no_state(name)
        return OpenSearchEngine(location)

    def _keep(self, key: tuple[bytes, str], entry: _Entry) -> None:
        with self._lock:
            self._entries[key] = entry
            self._entries.move_to_end(key)
            terms = sum(map(_terms, self._entries.values()))
            while len(self._entries) > _MOST_ENTRIES or (terms > _MOST_TERMS and len(self._entries) > 1):
                terms -= _terms(self._entries.popitem(last=False)[1])


def _no_state(name: str) -> Builtin:
    return Builtin(
        f"The histograms of {name} cannot be read. It was detached or copied, so attach or sync it; "
        "or a role's document rule covers its companion index, so take spsearch.* out of that rule."
    )


def _terms(entry: _Entry) -> int:
    return entry.engine.cached_terms if entry.engine else 0
