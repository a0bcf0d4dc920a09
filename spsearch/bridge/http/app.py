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
from spsearch.bridge.messages import Answer, Call, Headers, bad_request, refusal, refusal_for
from spsearch.bridge.ranking.service import SearchService
from spsearch.bridge.upstream import PARALLEL, Upstream
from spsearch.errors import Error

T = TypeVar("T")
_Route = Callable[[Searches, Call, str], Answer | Unranked]

log = logging.getLogger("spsearch.bridge")

_NAMES = r"(?:/(?P<names>[^/_][^/]*|_all))?"
_SCROLL = re.compile(r"/_search/scroll(?P<names>)(?:/[^/]*)?")
_OTHER_QUERIES = (
    r"(?:/_doc|/[^/_][^/]*)?/(?:_search|_msearch|_count|_async_search|_(?:delete|update)_by_query)(?:/template)?"
    r"|/_explain/[^/]+|/_plugins/_asynchronous_search"
)
_ROUTES: tuple[tuple[re.Pattern[str], _Route], ...] = (
    (re.compile(rf"{_NAMES}/_search/?"), Searches.search),
    (re.compile(rf"{_NAMES}/_msearch/?"), msearch.answer),
    (re.compile(rf"{_NAMES}/_count/?"), Searches.count),
    (_SCROLL, Searches.scroll),
    (re.compile(rf"{_NAMES}(?:{_OTHER_QUERIES})/?"), Searches.other),
)
# A body over --max-body gets a 413 on these routes. On any other it is streamed to the cluster unread.
_SIZE_LIMITED = (Searches.search, msearch.answer, Searches.scroll)

_MAX_PASSING = 512  # Uploads in progress, and as many other requests that pass through. Each has a thread.
_MAX_MONITORING = 16  # Requests in progress to each of the bridge's own routes.


class _ThreadPool:
    """Each kind of request has its own, so that a crowd of one kind cannot delay another."""

    def __init__(self, size: int) -> None:
        self._threads, self._reserved = CapacityLimiter(size), 0

    async def run(self, work: Callable[[], T]) -> T:
        """Wait for a free thread if there is none."""
        return await to_thread.run_sync(work, limiter=self._threads, abandon_on_cancel=True)

    def reserve(self, held: ExitStack) -> None:
        """Refuse a request for which there would be no thread, since waiting holds a connection open.

        A busy cluster answers with the same status and type, so clients know to try again.
        """
        if self._reserved >= self._threads.total_tokens:
            reason = f"The bridge is passing on {self._reserved:,} such requests already. Try again soon."
            raise refusal(429, "rejected_execution_exception", reason)
        self._reserved += 1
        held.callback(self._release)

    def _release(self) -> None:
        self._reserved -= 1


class Bridge:
    def __init__(self, upstream: Upstream, service: SearchService, share: float, max_body: int) -> None:
        self._upstream, self._cluster, self._max_body = upstream, service.cluster, max_body
        self._searches, own = Searches(upstream, service, share), monitoring.Routes(upstream, service)
        self._ranking = _ThreadPool(PARALLEL)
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
        call = Call(incoming.method, path, dict(incoming.query_params), incoming.headers.items(), None)
        with ExitStack() as held:  # What is put on it lasts until the response has been sent.
            try:
                answer = await self._respond(call, incoming, held)
            except ClientDisconnect:
                return _log(call, "-", [], time.monotonic() - started)
            except Error as error:
                answer = refusal_for(error).answer
            except Exception:
                log.exception("The bridge failed.")
                answer = refusal(500, "exception", "The bridge failed. Its log says where.").answer
            await self._send(answer, send)
        seconds = time.monotonic() - started
        if path not in self._own_routes:
            monitoring.observe(dict(answer.headers).get(url.PLAN_HEADER, "none"), answer.status, seconds)
        return _log(call, answer.status, answer.headers, seconds)

    async def _respond(self, call: Call, incoming: Incoming, held: ExitStack) -> Answer | Stream:
        if "content-length" in incoming.headers and "transfer-encoding" in incoming.headers:
            raise bad_request("The request gives its length in two ways. Send only one of them.")
        CALLER.set(call.headers)  # Each request has a context of its own, which its threads get a copy of.
        if call.path in self._own_routes:
            threads, own_route = self._own_routes[call.path]
            return await threads.run(own_route)

        route, names = _route(call)
        target = _target(call.path, incoming.scope["query_string"].decode("latin-1"), has_route=bool(route))

        async def forward(threads: _ThreadPool, sent: bytes | Iterable[bytes] | None) -> Answer | Stream:
            threads.reserve(held)
            return await threads.run(
                lambda: pass_through.forward(self._upstream, self._cluster, call, target, sent, held)
            )

        body = bodies.Body(incoming, self._upstream.timeout)
        try:
            data = await body.read(self._max_body if route else 0)
            if not route:
                return await forward(self._passing, None)
            call, result = await self._ranking.run(lambda: self._search(route, names, call, data))
        except bodies.TooLarge:
            if route in _SIZE_LIMITED:
                raise
            return await forward(self._uploading, body.stream())
        if isinstance(result, Answer):
            return result
        answer = await forward(self._passing, data or None)
        answer.headers.extend(url.own_headers(*result.record(answer.status)))
        return answer

    def _search(self, route: _Route, names: str, call: Call, data: bytes) -> tuple[Call, Answer | Unranked]:
        """Return the request with its body decompressed, and what the route makes of it."""
        encoding = dict(call.headers).get("content-encoding", "")
        call = replace(call, body=bodies.inflate(data, encoding, self._max_body) or None)
        try:
            return call, route(self._searches, call, names)
        except Fallback as fallback:
            return call, Unranked((fallback,))

    async def _send(self, answer: Answer | Stream, send: Send) -> None:
        headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in answer.headers]
        start = {"type": "http.response.start", "status": answer.status, "headers": headers}
        if isinstance(answer, Answer):
            headers.append((b"content-length", b"%d" % len(answer.body)))
            await send(start)
            await send({"type": "http.response.body", "body": answer.body})
            return
        # If either side fails or stalls, the connection is cut. That tells the caller that it lacks a part.
        with suppress(Error, TimeoutError):
            await send(start)
            while data := await self._passing.run(lambda: next(answer.chunks, b"")):
                async with asyncio.timeout(self._upstream.timeout):
                    await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})


def _route(call: Call) -> tuple[_Route | None, str]:
    """Return the function that reads a request with a query, and the names of the indices in its path."""
    for pattern, route in _ROUTES:
        if (call.method in ("GET", "POST") or pattern is _SCROLL) and (found := pattern.fullmatch(call.path)):
            return route, unquote(found["names"] or "")
    return None, ""


def _target(path: str, query: str, *, has_route: bool) -> str:
    """Return the URL as the caller spelled it, less our parameter, which the cluster would refuse."""
    if has_route:
        query = "&".join(part for part in query.split("&") if part.partition("=")[0] != url.RANKING)
    return f"{path}?{query}" if query else path


def _log(call: Call, status: int | str, headers: Headers, seconds: float) -> None:
    # No query string, header or body, and no scroll id: any of them can be a secret.
    path = "/_search/scroll" if _SCROLL.fullmatch(call.path) else call.path.encode("unicode_escape").decode()
    warnings = [value.partition(" spsearch ")[2] for name, value in headers if name == "warning"]
    why = "".join(f" {text}" for text in warnings if BUILTIN.lower() in text.lower())
    plan = dict(headers).get(url.PLAN_HEADER, "-")
    log.info("%s %.200s %s %.0fms %s%s", call.method, path, status, seconds * 1000, plan, why)
