"""Receives a request's body, whole or as a stream, and undoes compression."""

import zlib
from collections.abc import Iterator

import anyio
from anyio import from_thread
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from spsearch.bridge.messages import refusal

_READABLE = ("gzip", "x-gzip", "deflate")
_ANY_FRAMING = 47  # For zlib: gzip or deflate, whichever the data starts as.


class Body:
    def __init__(self, receive: Receive, timeout: float) -> None:
        self._receive, self._timeout, self._ended = receive, timeout, False

    async def read(self, most: int) -> bytes:
        body = bytearray()
        while not self._ended:
            body += await self._next()
            check_size(len(body), most)
        return bytes(body)

    def stream(self) -> Iterator[bytes]:
        """Runs in the thread that sends it, so the cluster sets the pace."""
        while not self._ended:
            yield from_thread.run(self._next)

    async def _next(self) -> bytes:
        with anyio.move_on_after(self._timeout):
            message = await self._receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            self._ended = not message.get("more_body")
            return bytes(message.get("body", b""))
        raise refusal(408, "timeout_exception", "The request's body stopped coming. Send it again.")


def inflate(data: bytes, encoding: str, most: int | None = None) -> bytes | None:
    """Return None for what is not one whole stream in an encoding that the bridge reads."""
    if not data or encoding.lower() in ("", "identity"):
        return data
    inflater = zlib.decompressobj(_ANY_FRAMING)
    try:
        plain = inflater.decompress(data, most + 1 if most else 0)
    except zlib.error:
        return None
    if most:
        check_size(len(plain), most)
    return plain if inflater.eof and not inflater.unused_data else None


def readable(accepted: str) -> str:
    """Return an Accept-Encoding header less the encodings that the bridge could not look into."""
    kept = [each for each in accepted.split(",") if each.partition(";")[0].strip().lower() in _READABLE]
    return ",".join(kept).strip() or "identity"


def check_size(size: int, most: int) -> None:
    if size > most:
        reason = f"The search is over {most:,} bytes. Shorten it, or raise --max-body."
        raise refusal(413, "content_too_long_exception", reason)
