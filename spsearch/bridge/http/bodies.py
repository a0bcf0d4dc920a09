"""Receives a request's body, whole or as a stream, and undoes compression."""

import asyncio
import zlib
from collections.abc import Iterable, Iterator

from anyio import from_thread
from starlette.requests import ClientDisconnect
from starlette.types import Receive

from spsearch.bridge.messages import Refusal, refusal
from spsearch.bridge.upstream import CHUNK

_PLAIN = ("", "identity")
_READABLE = ("gzip", "x-gzip", "deflate")
_ANY_FRAMING = 47  # For zlib: gzip or deflate, whichever the data starts as.


class Body:
    def __init__(self, receive: Receive, timeout: float) -> None:
        self._receive, self._timeout, self._ended = receive, timeout, False
        self._read = bytearray()

    async def read(self, most: int) -> bytes | None:
        """Return None if it is longer than `most`. It can then still be streamed."""
        while not self._ended and len(self._read) <= most:
            self._read += await self._next()
        return bytes(self._read) if len(self._read) <= most else None

    def stream(self) -> Iterator[bytes]:
        """Runs in the thread that sends it, so the cluster sets the pace."""
        yield bytes(self._read)
        while not self._ended:
            yield from_thread.run(self._next)

    async def _next(self) -> bytes:
        try:
            async with asyncio.timeout(self._timeout):
                message = await self._receive()
        except TimeoutError:
            raise refusal(408, "timeout_exception", "The body stopped coming. Send it again.") from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        self._ended = not message.get("more_body")
        return bytes(message.get("body", b""))


def inflate(data: bytes, encoding: str, most: int) -> bytes | None:
    """Return None for what is not one whole stream in an encoding that the bridge reads."""
    if not data or encoding.lower() in _PLAIN:
        return data
    inflater = zlib.decompressobj(_ANY_FRAMING)
    try:
        plain = inflater.decompress(data, most + 1)
    except zlib.error:
        return None
    if len(plain) > most:
        raise too_large(most)
    return plain if inflater.eof and not inflater.unused_data else None


def inflating(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Yield small chunks, however well the data is compressed. It may raise `zlib.error`."""
    if encoding.lower() in _PLAIN:
        yield from chunks
        return
    inflater = zlib.decompressobj(_ANY_FRAMING)
    for chunk in chunks:
        while plain := inflater.decompress(chunk, CHUNK):
            yield plain
            chunk = inflater.unconsumed_tail


def readable(accepted: str) -> str:
    """Return an Accept-Encoding header less the encodings that the bridge could not look into."""
    kept = [each for each in accepted.split(",") if each.partition(";")[0].strip().lower() in _READABLE]
    return ",".join(kept).strip() or "identity"


def too_large(most: int) -> Refusal:
    reason = f"The search is over {most:,} bytes. Shorten it, or raise --max-body."
    return refusal(413, "content_too_long_exception", reason)
