"""The ASGI application: it reads searches, and passes everything else to the cluster and back."""

import logging
import re
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TypeVar
from urllib.parse import parse_qsl, unquote

import anyio
from anyio import to_thread
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from spsearch.bridge.caller import CALLER
from spsearch.bridge.fallback import BUILTIN
from spsearch.bridge.http import bodies, msearch, passing, url
from spsearch.bridge.http.passing import Stream, Unchanged
from spsearch.bridge.http.searches import Searches
from spsearch.bridge.messages import JSON, Answer, Call, Headers, Refusal, bad_request, refusal, refusal_for
from spsearch.bridge.ranking.rewrite import SearchService
from spsearch.bridge.upstream import PARALLEL, Upstream, read_some
from spsearch.cluster.wire import dumps
from spsearch.errors import Error

T = TypeVar("T")
_Route = Callable[[Searches, Call, str], Answer | Unchanged]

HEALTH = "/_spsearch/health"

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
    (_SCROLL, Searches.scroll),
    (re.compile(rf"{_NAMES}(?:{_OTHER_QUERIES})/?"), Searches.other),
)


class Bridge:
    def __init__(self, upstream: Upstream, rankings: SearchService, most_bytes: int) -> None:
        self._upstream, self._rankings, self._most_bytes = upstream, rankings, most_bytes
        self._searches = Searches(upstream, rankings)
        self._threads = anyio.CapacityLimiter(PARALLEL)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, path = time.monotonic(), scope["raw_path"].decode("latin-1")
        try:
            answer = await self._answer(scope, path, bodies.Body(receive, self._upstream.timeout))
        except ClientDisconnect:
            return _log(scope["method"], path, "-", [], started)
        except Exception as error:
            if not isinstance(error, Error):
                log.exception("The bridge failed.")
                error = refusal(500, "exception", "The bridge failed. Its log says where.")
            answer = refusal_for(error).answer
        if isinstance(answer, Stream):
            await self._relay(answer, send)
        else:
            await _start(answer.status, [*answer.headers, ("content-length", str(len(answer.body)))], send)
            await send({"type": "http.response.body", "body": answer.body})
        return _log(scope["method"], path, answer.status, answer.headers, started)

    async def _answer(self, scope: Scope, path: str, incoming: bodies.Body) -> Answer | Stream:
        query = scope["query_string"].decode("latin-1")
        headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in scope["headers"]]
        call = Call(scope["method"], path, dict(parse_qsl(query, keep_blank_values=True)), headers, None)
        given = dict(headers)
        if "content-length" in given and "transfer-encoding" in given:
            raise bad_request("The request gives its length in two ways. Send only one of them.")
        CALLER.set(headers)  # Each request has a context of its own, which its threads get a copy of.
        if path == HEALTH:
            return await self._in_thread(self._health)
        found, size = _route(call), int(given.get("content-length", 0))
        only_warns = found is not None and found[0] is Searches.other  # So no limit may refuse it.
        if not found or (only_warns and (size > self._most_bytes or "transfer-encoding" in given)):
            upload = incoming.stream() if given.keys() & {"content-length", "transfer-encoding"} else None
            return await self._in_thread(lambda: self._forward(call, query, upload, Unchanged()))
        bodies.check_size(size, self._most_bytes)
        body = await incoming.read(self._most_bytes)

        def run() -> Answer | Stream:
            plain = None
            with suppress(Refusal) if only_warns else nullcontext():
                plain = bodies.inflate(body, given.get("content-encoding", ""), self._most_bytes)
            read, (route, names) = replace(call, body=plain or None), found
            if isinstance(outcome := route(self._searches, read, names), Answer):
                return outcome
            rest = "&".join(part for part in query.split("&") if part.partition("=")[0] != url.RANKING)
            return self._forward(read, rest, body or None, outcome)

        return await self._in_thread(run)

    def _forward(
        self, call: Call, query: str, body: bytes | Iterable[bytes] | None, why: Unchanged
    ) -> Answer | Stream:
        target = f"{call.path}?{query}" if query else call.path
        return passing.forward(self._upstream, self._rankings.cluster, call, target, body, why)

    async def _relay(self, stream: Stream, send: Send) -> None:
        response = stream.response
        try:
            await _start(stream.status, stream.headers, send)
            while data := await self._in_thread(lambda: read_some(response)):
                await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})
        except Error:
            pass  # The connection is cut, which tells the caller that its answer is not whole.
        finally:
            response.close()  # Only a connection that was left half read. A finished one is back in the pool.
            response.release_conn()

    def _health(self) -> Answer:
        up = self._upstream.is_up()
        state = {"bridge": "up", "cluster": "up" if up else "down", **self._rankings.health(look=up)}
        return Answer(200 if up else 503, [("content-type", JSON)], dumps(state))

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._threads, abandon_on_cancel=True)


def _route(call: Call) -> tuple[_Route, str] | None:
    for pattern, route in _ROUTES:
        if (call.method in ("GET", "POST") or pattern is _SCROLL) and (found := pattern.fullmatch(call.path)):
            return route, unquote(found["names"] or "")
    return None


async def _start(status: int, headers: Headers, send: Send) -> None:
    encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
    await send({"type": "http.response.start", "status": status, "headers": encoded})


def _log(method: str, path: str, status: int | str, headers: Headers, started: float) -> None:
    # No query string, header or body, and no scroll id: any of them can be a secret.
    shown = "/_search/scroll" if _SCROLL.fullmatch(path) else path.encode("unicode_escape").decode()
    plan = next((value for name, value in headers if name == url.PLAN_HEADER), "-")
    said = [value.partition(" spsearch ")[2] for name, value in headers if name == "warning"]
    why = "".join(f" {text}" for text in said if BUILTIN.lower() in text.lower())
    log.info(
        "%s %.200s %s %.0fms %s%s", method, shown, status, (time.monotonic() - started) * 1000, plan, why
    )
