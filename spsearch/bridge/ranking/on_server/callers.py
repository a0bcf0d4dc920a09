"""What the bridge remembers of each caller's indices."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

from spsearch.bridge.caller import identity
from spsearch.bridge.ranking.on_server.scripted import ScriptRanker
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


class Callers:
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
        try:
            return Target(ScriptRanker(entry.engine), entry.engine.confirm()) if entry.engine else None
        except (NotFoundError, StorageError):
            if entry.engine and self._is_sp(entry.engine.location.name):
                raise
            return None  # Just deleted or detached.

    def health(self) -> Json:
        return {}

    def _engine(self, names: str, last: OpenSearchEngine | None) -> OpenSearchEngine | None:
        name = self._sp_name(names)
        if last and last.location.name == name:
            return last
        return OpenSearchEngine(Location(self._cluster, name)) if name and self._is_sp(name) else None

    def _sp_name(self, names: str) -> str | None:
        """Field capabilities need only the right to read, so a search of another index needs no more."""
        params = {"fields": DIGEST, "include_unmapped": "true", "ignore_unavailable": "true"}
        found = self._cluster.request("GET", f"/{names}/_field_caps", None, params)
        field = found["fields"].get(DIGEST, {}).get("integer")
        if not field:
            return None
        marked = field.get("indices", found["indices"])
        if len(found["indices"]) == 1:
            return names if is_one_name(names) else str(marked[0])
        if ours := next(filter(self._is_sp, marked), None):
            raise Builtin(
                f"{names!r:.200} stands for {ours} and other indices, and Sp counts terms in one. "
                "Search one index, or serve a mirror."
            )
        return None

    def _is_sp(self, name: str) -> bool:
        if ":" in name:
            raise Builtin(f"{name} is on a remote cluster. Search there.")
        return is_searchable(Location(self._cluster, name))

    def _keep(self, key: tuple[bytes, str], entry: _Entry) -> None:
        with self._lock:
            self._entries[key] = entry
            self._entries.move_to_end(key)
            terms = sum(map(_terms, self._entries.values()))
            while len(self._entries) > _MOST_ENTRIES or (terms > _MOST_TERMS and len(self._entries) > 1):
                terms -= _terms(self._entries.popitem(last=False)[1])


def _terms(entry: _Entry) -> int:
    return entry.engine.cached_terms if entry.engine else 0
