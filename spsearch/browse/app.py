"""Serves the page's files and its API over HTTP, to this machine's own browser only."""

import re
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath

import orjson
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from spsearch.browse.api import Api
from spsearch.errors import Error, NotFoundError, ServerError, StorageError

# Any other host name belongs to a site whose DNS points here. Any port is allowed, so that SSH tunnels work.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_MOST_BYTES = 4 * 2**20  # Twice what Chromium lets an address hold, and a pasted text is in the address.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATUSES = {NotFoundError: 404, ServerError: 502, StorageError: 500}
_HEADERS = {
    # Trusted types make the browser refuse any string as markup, even from the page's own scripts.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


class Page:
    """An ASGI application."""

    def __init__(self, api: Api) -> None:
        self._fingerprint = api.fingerprint
        self._routes = {f"/api/{name}": getattr(api, name) for name in api.ROUTES}
        self._files = {
            "/" if file.name == "index.html" else f"/{file.name}": (file.read_bytes(), kind)
            for file in (files("spsearch.browse") / "page").iterdir()
            if (kind := _TYPES.get(PurePath(file.name).suffix))
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self._respond(Request(scope, receive))
        except ClientDisconnect:
            return
        response.headers.update(_HEADERS)
        await response(scope, receive, send)

    async def _respond(self, request: Request) -> Response:
        path = request.scope["path"]
        if not _OWN_HOST.fullmatch(request.headers.get("host", "")):
            return _error(403, "This page answers only as 127.0.0.1 or localhost. Use the printed address.")
        if _from_another_site(request):
            return _error(403, "This page does not answer other sites' pages. Open the printed address.")
        if path in self._files and request.method in ("GET", "HEAD"):
            content, kind = self._files[path]
            return Response(content, media_type=kind)
        if path in self._routes and request.method == "POST":
            return await self._call(request, self._routes[path])
        return _error(404, "There is nothing here. Open the printed address.")

    async def _call(self, request: Request, route: Callable[[object], object]) -> Response:
        # No browser sends this type to another site without asking it first.
        if request.headers.get("content-type", "").partition(";")[0] != "application/json":
            return _error(415, "The request is not JSON. Send it as application/json.")
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MOST_BYTES:
                return _error(413, "The text is too long for this page. Use spsearch like --file.")
        try:
            arguments = orjson.loads(body)
        except ValueError:
            arguments = None
        if not isinstance(arguments, dict):
            return _error(400, "The request is not a JSON object. Reload the page.")
        if arguments.get("fingerprint", self._fingerprint) != self._fingerprint:
            return _error(409, "spsearch browse now serves another index or file of marks. Reload the page.")
        try:
            return _json(200, await run_in_threadpool(route, arguments))
        except Error as error:
            status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), 400)
            return _error(status, str(error))


def _from_another_site(request: Request) -> bool:
    """Following a link to the page is allowed: it shows the other site nothing, and changes nothing."""
    headers = request.headers
    if "origin" in headers and headers["origin"].lower() != f"http://{headers['host'].lower()}":
        return True
    is_link = headers.get("sec-fetch-dest") == "document" and request.method == "GET"
    if is_link and request.scope["path"] == "/":
        return False
    return headers.get("sec-fetch-site", "none") not in ("none", "same-origin")


def _json(status: int, value: object) -> Response:
    return Response(orjson.dumps(value), status, media_type="application/json")


def _error(status: int, message: str) -> Response:
    return _json(status, {"error": message.encode(errors="replace").decode()})
