"""The ASGI application: it reads searches, and streams everything else to the cluster and back."""

import logging
import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar
from urllib.parse import parse_qsl, unquote

import anyio
from anyio import from_thread, to_thread
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message, Receive, Scope, Send
from urllib3 import BaseHTTPResponse

from spsearch.bridge.caller import CALLER
from spsearch.bridge.http import url
from spsearch.bridge.http.searches import PLAN_HEADER, Searches, Unchanged
from spsearch.bridge.messages import JSON, Answer, Call, Headers, bad_request, refusal, refusal_for
from spsearch.bridge.ranking.rewrite import Rankings
from spsearch.bridge.upstream import PARALLEL, Upstream, end_to_end, read_some
from spsearch.cluster.wire import dumps
from spsearch.errors import Error, UnreachableError

T = TypeVar("T")

HEALTH = "/_spsearch/health"

log = logging.getLogger("spsearch.bridge")

_SEARCH = re.compile(r"(?:/(?P<names>[^/_][^/]*|_all))?/(?P<route>_search|_msearch)/?")
_SCROLL = re.compile(r"/_search/(?P<route>scroll)(?P<names>)(?:/[^/]*)?")
_ANY_FRAMING = 47  # For zlib: gzip or deflate, whichever the data starts as.


class Bridge:
    def __init__(self, upstream: Upstream, rankings: Rankings, most_bytes: int) -> None:
        self._upstream, self._rankings, self._most_bytes = upstream, rankings, most_bytes
        searches = Searches(upstream, rankings)
        self._routes = {"_search": searches.search, "_msearch": searches.msearch, "scroll": searches.scroll}
        self._threads = anyio.CapacityLimiter(PARALLEL)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, path = time.monotonic(), scope["raw_path"].decode("latin-1")
        status, plan = 0, b"-"

        async def watched(message: Message) -> None:
            nonlocal status, plan
            if message["type"] == "http.response.start":
                status, plan = message["status"], dict(message["headers"]).get(PLAN_HEADER.encode(), plan)
            await send(message)

        try:
            await self._serve(Request(scope, receive), path, watched)
        except ClientDisconnect:
            pass
        except Exception as error:
            if not isinstance(error, Error):
                log.exception("The bridge failed.")
                error = refusal(500, "exception", "The bridge failed. Its log says where.")
            if (
                not status
            ):  # Or else the connection is cut, which tells the caller that its answer is not whole.
                await _reply(refusal_for(error).answer, watched)
        # No query string, header or body, and no scroll id: any of them can be a secret.
        shown = "/_search/scroll" if _SCROLL.fullmatch(path) else path.encode("unicode_escape").decode()
        took = (time.monotonic() - started) * 1000
        log.info("%s %.200s %s %.0fms %s", scope["method"], shown, status or "-", took, plan.decode())

    async def _serve(self, request: Request, path: str, send: Send) -> None:
        method, query = request.method, request.scope["query_string"].decode("latin-1")
        headers = request.headers.items()
        if "content-length" in request.headers and "transfer-encoding" in request.headers:
            raise bad_request("The request gives its length in two ways. Send only one of them.")
        if path == HEALTH:
            return await _reply(await self._in_thread(lambda: self._health(headers)), send)
        route = _SCROLL.fullmatch(path) or (_SEARCH.fullmatch(path) if method in ("GET", "POST") else None)
        body: bytes | Iterable[bytes] | None = None
        warnings: Headers = []
        if route:
            body = await self._read(request)
            params = dict(parse_qsl(query, keep_blank_values=True))

            def run(body: bytes = body) -> Answer | Unchanged:
                call = Call(method, path, params, headers, self._inflated(body, request) or None)
                return self._routes[route["route"]](call, unquote(route["names"] or ""))

            outcome = await self._in_thread(run)
            if isinstance(outcome, Answer):
                return await _reply(outcome, send)
            warnings = url.warnings(outcome.warnings)
            query = "&".join(part for part in query.split("&") if part.partition("=")[0] != url.RANKING)
        elif "content-length" in request.headers or "transfer-encoding" in request.headers:
            body = self._upload(request)
        target = f"{path}?{query}" if query else path
        response = await self._in_thread(lambda: self._upstream.open(method, target, headers, body or None))
        return await self._relay(response, warnings if response.status < 300 else [], send)

    async def _relay(self, response: BaseHTTPResponse, more: Headers, send: Send) -> None:
        try:
            await send(_start(response.status, end_to_end(response.headers.items()) + more))
            while data := await self._in_thread(lambda: read_some(response)):
                await send({"type": "http.response.body", "body": data, "more_body": True})
            await send({"type": "http.response.body"})
        finally:
            response.close()  # Only a connection that was left half read. A finished one is back in the pool.
            response.release_conn()

    async def _read(self, request: Request) -> bytes:
        self._check_size(int(request.headers.get("content-length", 0)))
        body = bytearray()
        while (data := await self._receive(request)) is not None:
            body += data
            self._check_size(len(body))
        return bytes(body)

    def _upload(self, request: Request) -> Iterator[bytes]:
        """Runs in the thread that sends it, so the cluster sets the pace."""
        while (data := from_thread.run(self._receive, request)) is not None:
            yield data

    async def _receive(self, request: Request) -> bytes | None:
        if request.scope.get("all_received"):
            return None
        with anyio.move_on_after(self._upstream.timeout):
            message = await request.receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            request.scope["all_received"] = not message.get("more_body")
            return bytes(message.get("body", b""))
        raise refusal(408, "timeout_exception", "The request's body stopped coming. Send it again.")

    def _inflated(self, body: bytes, request: Request) -> bytes:
        if not body or request.headers.get("content-encoding", "").lower() not in (
            "gzip",
            "x-gzip",
            "deflate",
        ):
            return body
        inflater = zlib.decompressobj(_ANY_FRAMING)
        try:
            data = inflater.decompress(body, self._most_bytes + 1)
        except zlib.error:
            data = b""
        self._check_size(len(data))
        if not inflater.eof or inflater.unused_data:
            raise bad_request("The body cannot be decompressed. Send one whole gzip or deflate stream.")
        return data

    def _check_size(self, size: int) -> None:
        if size > self._most_bytes:
            reason = f"The search is over {self._most_bytes:,} bytes. Shorten it, or raise --max-body."
            raise refusal(413, "content_too_long_exception", reason)

    def _health(self, headers: Headers) -> Answer:
        """A cluster that refuses a request without credentials is up."""
        try:
            response = self._upstream.open("HEAD", "/", [], None)
            response.drain_conn()
            up = response.status < 500
        except UnreachableError:
            up = False
        CALLER.set(headers)
        state = {"bridge": "up", "cluster": "up" if up else "down", **self._rankings.health()}
        return Answer(200 if up else 503, [("content-type", JSON)], dumps(state))

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await to_thread.run_sync(work, limiter=self._threads, abandon_on_cancel=True)


def _start(status: int, headers: Headers) -> Message:
    encoded = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
    return {"type": "http.response.start", "status": status, "headers": encoded}


async def _reply(answer: Answer, send: Send) -> None:
    await send(_start(answer.status, [*answer.headers, ("content-length", str(len(answer.body)))]))
    await send({"type": "http.response.body", "body": answer.body})
