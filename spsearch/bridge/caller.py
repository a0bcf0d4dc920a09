"""Requests made for the caller, with the caller's credentials, which last only as long as its request."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from urllib.parse import quote

from spsearch.bridge.messages import Call, Headers, Refusal
from spsearch.bridge.upstream import Upstream, end_to_end
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps, loads

CALLER: ContextVar[Headers] = ContextVar("caller")
"""The headers of the request in progress. A new thread does not inherit them."""

# Headers that say nothing of who is calling. Any other might, so it makes another caller.
_IMPERSONAL = (
    *("accept", "content-", "user-agent", "referer", "cache-control", "x-forwarded-for", "x-real-ip"),
    *("x-opaque-id", "x-request-id", "x-amzn-trace-id", "traceparent", "tracestate", "b3", "x-b3-"),
)


def as_caller(upstream: Upstream) -> Cluster:
    """Return a cluster whose every request carries `CALLER`, and that raises its errors as `Refusal`."""
    return Cluster(_Client(upstream), "the cluster")


def identity() -> bytes:
    """Return a key for what may be remembered of this caller alone."""
    personal = [header for header in end_to_end(CALLER.get()) if not header[0].startswith(_IMPERSONAL)]
    return hashlib.sha256(dumps(sorted(personal, key=lambda header: header[0]))).digest()


class _Client:
    """As much of an opensearch-py client as a `Cluster` uses."""

    def __init__(self, upstream: Upstream) -> None:
        self._upstream, self.transport = upstream, self

    def perform_request(
        self, method: str, path: str, params: Json, body: bytes | None, headers: Mapping[str, str]
    ) -> Json:
        expected = params.pop("ignore", ())
        call = Call(method, quote(path, safe="/,*:"), params, CALLER.get(), body)
        try:
            return self._upstream.fetch(call, headers["content-type"])[0]
        except Refusal as refused:
            if refused.status not in expected:
                raise
            reply: Json = {}
            with suppress(ValueError, TypeError):
                reply.update(loads(refused.answer.body))
            return reply if "found" in reply else reply | {"status": refused.status}
