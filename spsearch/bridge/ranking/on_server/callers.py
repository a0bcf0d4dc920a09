"""What the bridge remembers of each caller's indices. Credentials last only as long as their request."""

import hashlib
import threading
import time
from collections import OrderedDict
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from urllib.parse import quote

from spsearch.bridge.messages import Call, Headers, Refusal, bad_request
from spsearch.bridge.ranking.on_server.scripted import ScriptRanker
from spsearch.bridge.ranking.ranker import Target
from spsearch.bridge.upstream import Upstream, end_to_end
from spsearch.cluster.names import Location, is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.errors import NotFoundError, StorageError
from spsearch.opensearch import DIGEST, FRESHNESS, OpenSearchEngine, is_searchable

CALLER: ContextVar[Headers] = ContextVar("caller")
"""The headers of the request in progress. Every request that the engine makes for it carries them."""

_MOST_ENTRIES = 256
_MOST_TERMS = 200_000  # In all caches together: two full ones, or about 200 MB.
# Headers that say nothing of who is calling. Any other might, so it makes another caller.
_IMPERSONAL = (
    *("accept", "content-", "user-agent", "referer", "cache-control", "x-forwarded-for", "x-real-ip"),
    *("x-opaque-id", "x-request-id", "x-amzn-trace-id", "traceparent", "tracestate", "b3", "x-b3-"),
)


@dataclass(frozen=True, slots=True)
class _Entry:
    engine: OpenSearchEngine | None
    checked: float


class _Client:
    """As much of an opensearch-py client as a `Cluster` uses."""

    def __init__(self, upstream: Upstream) -> None:
        self._upstream, self.transport = upstream, self

    def perform_request(
        self, method: str, path: str, params: Json, body: bytes | None, headers: Mapping[str, str]
    ) -> Json:
        expected = params.pop("ignore", ())
        try:
            return self._upstream.fetch(Call(method, quote(path), params, CALLER.get(), body))[0]
        except Refusal as refused:
            if refused.status in expected:
                return {"status": refused.status}
            raise


class Callers:
    def __init__(self, upstream: Upstream) -> None:
        self._upstream, self._cluster = upstream, Cluster(_Client(upstream), "the cluster")
        self._entries: OrderedDict[tuple[bytes, str], _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def target(self, names: str, pit: bytes | None) -> Target:
        """`names` is as in a path, and `pit` is a search's point in time, as JSON.

        The cluster confirms, each time, that the caller may read the histograms.
        """
        try:
            key = (_identity(CALLER.get()), self._behind(pit) if pit else names or "_all")
            entry = self._entries.get(key)
            if not entry or time.monotonic() - entry.checked > FRESHNESS:
                entry = _Entry(self._engine(key[1], entry.engine if entry else None), time.monotonic())
        except _Unknown as unknown:
            return Target(None, unknown.args)
        self._keep(key, entry)
        try:
            return (
                Target(ScriptRanker(entry.engine), entry.engine.confirm()) if entry.engine else Target(None)
            )
        except (NotFoundError, StorageError):
            if entry.engine and self._is_sp(entry.engine.location.name):
                raise
            return Target(None)  # Just deleted or detached.

    def _engine(self, names: str, last: OpenSearchEngine | None) -> OpenSearchEngine | None:
        name = self._sp_name(names)
        if last and last.location.name == name:
            return last
        return OpenSearchEngine(Location(self._cluster, name)) if name and self._is_sp(name) else None

    def _sp_name(self, names: str) -> str | None:
        """Field capabilities need only the right to read, so a search of another index needs no more."""
        params = {"fields": DIGEST, "include_unmapped": "true", "ignore_unavailable": "true"}
        found = self._ask(f"/{quote(names, safe=',*:')}/_field_caps", None, params)
        field = found["fields"].get(DIGEST, {}).get("integer")
        if not field:
            return None
        marked = field.get("indices", found["indices"])
        if len(found["indices"]) == 1:
            return names if is_one_name(names) else str(marked[0])
        if ours := next(filter(self._is_sp, marked), None):
            raise bad_request(
                f"{names!r:.200} stands for {ours} and other indices, and Sp counts terms in one. "
                "Search one index, or add ranking=builtin to the URL."
            )
        return None

    def _is_sp(self, name: str) -> bool:
        if ":" in name:
            raise bad_request(
                f"{name} is on a remote cluster. Search there, or add ranking=builtin to the URL."
            )
        return is_searchable(Location(self._cluster, name))

    def _behind(self, pit: bytes) -> str:
        """Return the indices of a point in time, from one document of each shard."""
        indices = {"indices": {"terms": {"field": "_index", "size": 1000}}}
        found = self._ask(
            "/_search", {"pit": loads(pit), "size": 0, "terminate_after": 1, "aggs": indices}, {}
        )
        if not (buckets := found.get("aggregations", {}).get("indices", {}).get("buckets")):
            raise _Unknown
        return ",".join(sorted(bucket["key"] for bucket in buckets))

    def _ask(self, path: str, body: Json | None, params: Json) -> Json:
        try:
            call = Call("POST" if body else "GET", path, params, CALLER.get(), dumps(body) if body else None)
            return self._upstream.fetch(call)[0]
        except Refusal as refused:
            if refused.status in (401, 403):
                raise _Unknown(
                    "The cluster did not say whether this is an Sp index, so its own ranking was used. "
                    "Let the caller read field capabilities."
                ) from None
            if refused.status in (400, 404):
                raise _Unknown from None
            raise

    def _keep(self, key: tuple[bytes, str], entry: _Entry) -> None:
        with self._lock:
            self._entries[key] = entry
            self._entries.move_to_end(key)
            terms = sum(map(_terms, self._entries.values()))
            while len(self._entries) > _MOST_ENTRIES or (terms > _MOST_TERMS and len(self._entries) > 1):
                terms -= _terms(self._entries.popitem(last=False)[1])


class _Unknown(Exception):
    """The cluster refused to look. The search goes on unchanged, and gets the cluster's own answer."""


def _identity(headers: Headers) -> bytes:
    personal = [header for header in end_to_end(headers) if not header[0].startswith(_IMPERSONAL)]
    return hashlib.sha256(dumps(sorted(personal, key=lambda header: header[0]))).digest()


def _terms(entry: _Entry) -> int:
    return entry.engine.cached_terms if entry.engine else 0
