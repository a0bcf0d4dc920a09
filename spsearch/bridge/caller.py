"""Requests made for the caller, with the caller's credentials, which last only as long as its request."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from fnmatch import translate
from urllib.parse import quote

from spsearch.bridge.messages import Headers, Refusal, Request
from spsearch.bridge.upstream import Upstream, end_to_end
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.errors import UsageError

CALLER: ContextVar[Headers] = ContextVar("caller")
"""The headers of the request in progress. A new thread does not inherit them."""

MOST_BYTES = "most_bytes"
"""A request's parameter that is not sent: a longer reply is not read, and raises `ReplyTooLarge`."""

# These headers say nothing of who is calling. Any other might, so a new value of it is a new caller.
_IMPERSONAL = (
    *("accept*", "content-*", "user-agent", "referer", "cache-control", "x-forwarded-for", "x-real-ip"),
    *("x-opaque-id", "x-request-id", "request-id", "x-correlation-id", "correlation-id", "x-trace-id"),
    # Tracing: W3C, Zipkin, Jaeger, OpenTracing, SkyWalking and Envoy, and then the vendors.
    *("traceparent", "tracestate", "baggage", "b3", "x-b3-*", "uber-trace-id", "uberctx-*", "ot-tracer-*"),
    *("ot-baggage-*", "x-ot-span-context", "sw8", "sw8-*", "x-envoy-attempt-count", "x-envoy-expected-rq-*"),
    *("sentry-trace", "x-datadog-*", "elastic-apm-traceparent", "newrelic", "x-newrelic-*", "x-instana-*"),
    *("x-dynatrace", "x-amzn-trace-id", "x-cloud-trace-context", "grpc-trace-bin", "request-context"),
)
# What the servers' own security takes to name a user or roles.
_CREDENTIALS = (
    *("authorization", "proxy-authorization", "cookie", "x-proxy-user", "x-proxy-roles"),
    *("es-security-runas-user", "es-secondary-authorization", "opendistro_security_impersonate_as"),
)


def _matcher(patterns: Iterable[str]) -> re.Pattern[str]:
    return re.compile("|".join(translate(pattern.strip().lower()) for pattern in patterns))


_ignored = _matcher(_IMPERSONAL)


def ignore_headers(patterns: Sequence[str]) -> None:
    """Name more headers that differ between the requests of one caller. They are still sent on."""
    global _ignored
    matcher = _matcher([*_IMPERSONAL, *patterns])
    if credential := next(filter(matcher.match, _CREDENTIALS), None):
        raise UsageError(
            f"--ignore-header covers {credential}, which says who is calling, so callers would get each "
            "other's rights. Name only headers such as a trace id."
        )
    _ignored = matcher


def as_caller(upstream: Upstream) -> Cluster:
    """Return a cluster whose every request carries `CALLER`, and that raises its errors as `Refusal`."""
    return Cluster(_Client(upstream), "the cluster")


def identity() -> bytes:
    """Return a cache key for the caller of the request in progress."""
    personal = [header for header in end_to_end(CALLER.get()) if not _ignored.match(header[0])]
    return hashlib.sha256(dumps(sorted(personal, key=lambda header: header[0]))).digest()


class _Client:
    """The part of an opensearch-py client that a `Cluster` uses, on the bridge's own connections."""

    def __init__(self, upstream: Upstream) -> None:
        self._upstream, self.transport = upstream, self

    def perform_request(
        self, method: str, path: str, params: Json, body: bytes | None, headers: Mapping[str, str]
    ) -> Json:
        expected, most_bytes = params.pop("ignore", ()), params.pop(MOST_BYTES, None)
        request = Request(method, quote(path, safe="/,*:"), params, CALLER.get(), body)
        try:
            return self._upstream.fetch(request, headers["content-type"], most_bytes=most_bytes)[0]
        except Refusal as refused:
            if refused.status not in expected:
                raise
            reply: Json = {}
            with suppress(ValueError, TypeError):
                reply.update(loads(refused.response.body))
            return reply if "found" in reply else reply | {"status": refused.status}
