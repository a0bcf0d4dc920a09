"""The ASGI application: it reads searches, and passes everything else to the cluster and back."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TypeVar
from urllib.parse import unquote

from anyio import CapacityLimiter, to_thread
from starlette.requests import ClientDisconnect
from starlette.requests import Request as Incoming
from starlette.types import Receive, Scope, Send

from spsearch import listener
from spsearch.bridge.caller import CALLER
from spsearch.bridge.fallback import BUILTIN, Fallback
from spsearch.bridge.http import bodies, monitoring, msearch, pass_through, url
from spsearch.bridge.http.pass_through import Stream
from spsearch.bridge.http.searches import Searches, Unranked
from spsearch.bridge.messages import Headers, Request, Response, bad_request, refusal, refusal_for
from spsearch.bridge.mlt.clauses import may_have_clause
from spsearch.bridge.ranking.service import SearchService
from spsearch.bridge.upstream import PARALLEL, Upstream
from spsearch.errors import Error

T = TypeVar("T")
_Route = Callable[[Searches, Request, str], Response | Unranked]

log = logging.getLogger("spsearch.bridge")

# The indices of a path, if it names any.
_NAMES = r"(?:/(?P<names>[^/_][^/]*|_all))?"
_SCROLL = re.compile(r"/_search/scroll(?P<names>)(?:/[^/]*)?/?")
# The other routes that take a query. A clause there is not ranked, and gets a Warning.
_OTHER_QUERIES = (
    r"(?:/_doc|/[^/_][^/]*)?/(?:_search|_msearch|_count|_async_search|_(?:delete|update)_by_query)(?:/template)?"
    r"|/_explain/[^/]+|/_plugins/_asynchronous_search"
)
_ROUTES: tuple[tuple[re.Pattern[str], _Route], ...] = (
    (re.compile(rf"{_NAMES}/_search/?"), Searches.search),
    (re.compile(rf"{_NAMES}/_msearch/?"), msearch.respond),
    (re.compile(rf"{_NAMES}/_count/?"), Searches.count),
    (_SCROLL, Searches.scroll),
    (re.compile(rf"{_NAMES}(?:{_OTHER_QUERIES})/?"), Searches.other_query),
)
# A body over --max-body gets a 413 on these routes. On any other it is streamed to the cluster unread.
_SIZE_LIMITED = (Searches.search, msearch.respond, Searches.scroll)

_MAX_PASSING = 512  # Uploads in progress, and as many other requests that pass through. Each has a thread.
_MAX_MONITORING = 16  # Requests in progress to each of the bridge's own routes.


class _ThreadPool:
    """Each kind of request has its own, so that a crowd of one kind cannot delay another."""

    def __init__(self, size: int) -> None:
        self._threads, self._reserved = CapacityLimiter(size), 0

    async def run(self, work: Callable[[], T]) -> T:
        """Wait for a free thread if there is none."""
        return await to_thread.run_sync(work, limiter=self._threads, abandon_on_cancel=True)

    def reserve(self, cleanup: ExitStack) -> None:
        """Refuse a request for which there would be no thread, since waiting holds a connection open.

        A busy cluster answers with the same status and type, so clients know to try again.
        """
        if self._reserved >= self._threads.total_tokens:
            reason = f"The bridge is passing on {self._reserved:,} such requests already. Try again soon."
            raise refusal(429, "rejected_execution_exception", reason)
        self._reserved += 1
        cleanup.callback(self._release)

    def _release(self) -> None:
        self._reserved -= 1


class Bridge:
    def __init__(self, upstream: Upstream, service: SearchService, share: float, max_body: int) -> None:
        self._upstream, self._cluster, self._max_body = upstream, service.cluster, max_body
        self._searches, own = Searches(upstream, service, share), monitoring.Routes(upstream, service)
        self._ranking = _ThreadPool(PARALLEL)
        self._reading = _ThreadPool(PARALLEL)  # For searches without a clause, and to undo compression.
        # Each kind of request that passes through may take a third of the listener's connections.
        passing = min(listener.capacity() // 3, _MAX_PASSING)
        self._uploading, self._passing = _ThreadPool(passing), _ThreadPool(passing)
        self._own_routes = {
            f"/_spsearch/{route.__name__}": (_ThreadPool(_MAX_MONITORING), route)
            for route in (own.health, own.ready, own.metrics)
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, incoming = time.monotonic(), Incoming(scope, receive)
        path = scope["raw_path"].decode("latin-1")
        request = Request(incoming.method, path, dict(incoming.query_params), incoming.headers.items(), None)
        with ExitStack() as cleanup:  # It frees what a response needs, once the response has been sent.
            try:
                response = await self._respond(request, incoming, cleanup)
            except ClientDisconnect:
                _log(request, "-", [], time.monotonic() - started)
                return
            except Error as error:
                response = refusal_for(error).response
            except Exception:
                log.exception("The bridge failed.")
                response = refusal(500, "exception", "The bridge failed. Its log says where.").response
            await self._send(response, send)
        seconds = time.monotonic() - started
        if path not in self._own_routes:
            monitoring.observe(dict(response.headers).get(url.PLAN_HEADER, "none"), response.status, seconds)
        _log(request, response.status, response.headers, seconds)

    async def _respond(self, request: Request, incoming: Incoming, cleanup: ExitStack) -> Response | Stream:
        if "content-length" in incoming.headers and "transfer-encoding" in incoming.headers:
            raise bad_request("The request gives its length in two ways. Send only one of them.")
        CALLER.set(request.headers)  # Each request has a context of its own, which its threads get a copy of.
        if request.path in self._own_routes:
            threads, own_route = self._own_routes[request.path]
            return await threads.run(own_route)

        route, names = _route(request)
        query = incoming.scope["query_string"].decode("latin-1")
        if route:  # The cluster would refuse our parameter.
            query = "&".join(part for part in query.split("&") if part.partition("=")[0] != url.RANKING)
        target = f"{request.path}?{query}" if query else request.path

        async def forward(threads: _ThreadPool, sent: bytes | Iterable[bytes] | None) -> Response | Stream:
            threads.reserve(cleanup)
            return await threads.run(
                lambda: pass_through.forward(self._upstream, self._cluster, request, target, sent, cleanup)
            )

        body = bodies.Body(incoming, self._upstream.timeout)
        try:
            data = await body.read(self._max_body if route else 0)
            if not route:
                return await forward(self._passing, None)
            request = replace(request, body=await self._inflate(data, incoming) or None)
            threads = self._ranking if may_have_clause(url.body_of(request)) else self._reading
            result = await threads.run(lambda: route(self._searches, request, names))
        except Fallback as fallback:
            result = Unranked((fallback,))
        except bodies.TooLarge:
            if route in _SIZE_LIMITED:
                raise
            if route is Searches.count:
                url.ranking(request)  # The cluster does not get this parameter, so it cannot refuse a typo.
            return await forward(self._uploading, body.stream())
        if isinstance(result, Response):
            return result
        response = await forward(self._passing, data or None)
        response.headers.extend(url.own_headers(*result.record(response.status)))
        return response

    async def _inflate(self, data: bytes, incoming: Incoming) -> bytes | None:
        if not (encoding := incoming.headers.get("content-encoding")):
            return data
        return await self._reading.run(lambda: bodies.inflate(data, encoding, self._max_body))

    async def _send(self, response: Response | Stream, send: Send) -> None:
        headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in response.headers]
        start = {"type": "http.response.start", "status": response.status, "headers": headers}
        if isinstance(response, Response):
            headers.append((b"content-length", b"%d" % len(response.body)))
            await send(start)
            await send({"type": "http.response.body", "body": response.body})
            return
        # If either side fails or stalls, the connection is cut. That tells the caller that it lacks a part.
        with suppress(Error, TimeoutError):
            await send(start)
            while data := await self._passing.run(lambda: next(response.chunks, b"")):
                async with asyncio.timeout(self._upstream.timeout):
                    await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})


def _route(request: Request) -> tuple[_Route | None, str]:
    """Return the function that reads a request with a query, and the names of the indices in its path."""
    for pattern, route in _ROUTES:
        found = pattern.fullmatch(request.path)
        if found and (request.method in ("GET", "POST") or pattern is _SCROLL):
            return route, unquote(found["names"] or "")
    return None, ""


def _log(request: Request, status: int | str, headers: Headers, seconds: float) -> None:
    # No query string, header or body, and no scroll id: any of them can be a secret.
    path = "/_search/scroll" if _SCROLL.fullmatch(request.path) else request.path
    printable = path.encode("unicode_escape").decode()
    warnings = [value.partition(" spsearch ")[2] for name, value in headers if name == "warning"]
    why = "".join(f" {text}" for text in warnings if BUILTIN.lower() in text.lower())
    plan = dict(headers).get(url.PLAN_HEADER, "-")
    log.info("%s %.200s %s %.0fms %s%s", request.method, printable, status, seconds * 1000, plan, why)
