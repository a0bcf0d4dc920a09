"""The ASGI application: it reads searches, and passes everything else to the cluster and back."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from urllib.parse import parse_qsl, unquote

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from spsearch.bridge.caller import CALLER
from spsearch.bridge.fallback import BUILTIN, Fallback
from spsearch.bridge.http import bodies, metrics, msearch, passing, url
from spsearch.bridge.http.lanes import Lane
from spsearch.bridge.http.monitoring import Monitoring
from spsearch.bridge.http.passing import Stream, Unchanged
from spsearch.bridge.http.searches import Searches
from spsearch.bridge.messages import Answer, Call, Headers, Refusal, bad_request, refusal, refusal_for
from spsearch.bridge.upstream import PARALLEL
from spsearch.errors import Error

_Route = Callable[[Searches, Call, str], Answer | Unchanged]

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
_NEVER_REFUSED = (Searches.count, Searches.other)  # The cluster answers these if they are too large for us.

_MOST_PASSING = 512  # Requests of one kind that are being passed on. Each has a thread.
_MOST_PROBES = 16


class Bridge:
    def __init__(self, searches: Searches, monitoring: Monitoring, most_bytes: int, connections: int) -> None:
        """`connections` is how many the listener keeps. Each kind of passing request may take a third."""
        self._searches, self._upstream, self._most_bytes = searches, searches.upstream, most_bytes
        self._ranking = Lane(PARALLEL)
        self._uploading, self._passing = (Lane(min(connections // 3, _MOST_PASSING)) for _ in range(2))
        self._own_routes = {
            f"/_spsearch/{route.__name__}": (Lane(_MOST_PROBES), route)
            for route in (monitoring.health, monitoring.ready, monitoring.metrics)
        }
        metrics.start_at_zero()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, path = time.monotonic(), scope["raw_path"].decode("latin-1")
        with ExitStack() as held:
            try:
                answer = await self._answer(scope, path, bodies.Body(receive, self._upstream.timeout), held)
            except ClientDisconnect:
                return _log(scope["method"], path, "-", [], time.monotonic() - started)
            except Exception as error:
                if not isinstance(error, Error):
                    log.exception("The bridge failed.")
                    error = refusal(500, "exception", "The bridge failed. Its log says where.")
                answer = refusal_for(error).answer
            if isinstance(answer, Stream):
                held.callback(answer.close)
                await self._relay(answer, send)
            else:
                length = ("content-length", str(len(answer.body)))
                await _start(answer.status, [*answer.headers, length], send)
                await send({"type": "http.response.body", "body": answer.body})
        seconds = time.monotonic() - started
        if path not in self._own_routes:
            metrics.observe(_plan(answer.headers), answer.status, seconds)
        return _log(scope["method"], path, answer.status, answer.headers, seconds)

    async def _answer(
        self, scope: Scope, path: str, incoming: bodies.Body, held: ExitStack
    ) -> Answer | Stream:
        """What is put on `held` lasts until the answer has been sent."""
        query = scope["query_string"].decode("latin-1")
        headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in scope["headers"]]
        call = Call(scope["method"], path, dict(parse_qsl(query, keep_blank_values=True)), headers, None)
        given = dict(headers)
        if "content-length" in given and "transfer-encoding" in given:
            raise bad_request("The request gives its length in two ways. Send only one of them.")
        CALLER.set(headers)  # Each request has a context of its own, which its threads get a copy of.
        if own := self._own_routes.get(path):
            return await own[0].run(own[1])

        async def forward(
            lane: Lane, body: bytes | Iterable[bytes] | None, why: Unchanged
        ) -> Answer | Stream:
            held.enter_context(lane.admitted())
            target, cluster = f"{path}?{query}" if query else path, self._searches.service.cluster
            return await lane.run(lambda: passing.forward(self._upstream, cluster, call, target, body, why))

        route, names = _route(call)
        size, most = int(given.get("content-length", 0)), self._most_bytes if route else 0
        if size > most or (body := await incoming.read(most)) is None:
            if route and route not in _NEVER_REFUSED:
                raise bodies.too_large(most)
            return await forward(self._uploading, incoming.stream(), Unchanged())
        if not route:
            return await forward(self._passing, None, Unchanged())

        def run() -> tuple[Call, Answer | Unchanged]:
            plain = None
            with suppress(Refusal) if route in _NEVER_REFUSED else nullcontext():
                plain = bodies.inflate(body, given.get("content-encoding", ""), self._most_bytes)
            read = replace(call, body=plain or None)
            try:
                return read, route(self._searches, read, names)
            except Fallback as fallback:
                return read, Unchanged((fallback,))

        call, outcome = await self._ranking.run(run)
        if isinstance(outcome, Answer):
            return outcome
        query = "&".join(part for part in query.split("&") if part.partition("=")[0] != url.RANKING)
        return await forward(self._passing, body or None, outcome)

    async def _relay(self, stream: Stream, send: Send) -> None:
        # If either side fails or stalls, the connection is cut. That tells the caller that it lacks a part.
        with suppress(Error, TimeoutError):
            await _start(stream.status, stream.headers, send)
            while data := await self._passing.run(lambda: next(stream.chunks, b"")):
                async with asyncio.timeout(self._upstream.timeout):
                    await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})


def _route(call: Call) -> tuple[_Route | None, str]:
    for pattern, route in _ROUTES:
        if (call.method in ("GET", "POST") or pattern is _SCROLL) and (found := pattern.fullmatch(call.path)):
            return route, unquote(found["names"] or "")
    return None, ""


async def _start(status: int, headers: Headers, send: Send) -> None:
    encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
    await send({"type": "http.response.start", "status": status, "headers": encoded})


def _plan(headers: Headers) -> str | None:
    return next((value for name, value in headers if name == url.PLAN_HEADER), None)


def _log(method: str, path: str, status: int | str, headers: Headers, seconds: float) -> None:
    # No query string, header or body, and no scroll id: any of them can be a secret.
    shown = "/_search/scroll" if _SCROLL.fullmatch(path) else path.encode("unicode_escape").decode()
    said = [value.partition(" spsearch ")[2] for name, value in headers if name == "warning"]
    why = "".join(f" {text}" for text in said if BUILTIN.lower() in text.lower())
    log.info("%s %.200s %s %.0fms %s%s", method, shown, status, seconds * 1000, _plan(headers) or "-", why)
