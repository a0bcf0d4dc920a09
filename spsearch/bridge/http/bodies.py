"""Receives a request's body, whole or as a stream, undoes compression, and splits an _msearch."""

import asyncio
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress

from anyio import from_thread
from starlette.requests import Request as Incoming

from spsearch.bridge.messages import Refusal, refusal
from spsearch.bridge.upstream import CHUNK

_READABLE = ("gzip", "x-gzip", "deflate")
_GZIP_OR_ZLIB, _RAW_DEFLATE = 47, -15  # Values of zlib's `wbits`. Clients send any of the three framings.


class TooLarge(Refusal):
    def __init__(self, limit: int) -> None:
        reason = f"The search is over {limit:,} bytes. Shorten it, or raise --max-body."
        super().__init__(refusal(413, "content_too_long_exception", reason).response)


class Body:
    def __init__(self, incoming: Incoming, timeout: float) -> None:
        self._chunks, self._timeout, self._received = incoming.stream(), timeout, bytearray()
        self._declared_length = int(incoming.headers.get("content-length", 0))

    async def read(self, limit: int) -> bytes:
        """Return all of it, or raise `TooLarge`, after which it can still be streamed."""
        while max(self._declared_length, len(self._received)) <= limit:
            if not (chunk := await self._next()):
                return bytes(self._received)
            self._received += chunk
        raise TooLarge(limit)

    def stream(self) -> Iterator[bytes]:
        """Runs in the thread that sends it, so the cluster sets the pace."""
        yield bytes(self._received)
        while chunk := from_thread.run(self._next):
            yield chunk

    async def _next(self) -> bytes:
        try:
            async with asyncio.timeout(self._timeout):
                return await anext(self._chunks, b"")
        except TimeoutError:
            raise refusal(408, "timeout_exception", "The body stopped coming. Send it again.") from None


def inflate(data: bytes, encoding: str, limit: int) -> bytes | None:
    """Read a request's body as the server would. Return None if it is not one whole compressed stream."""
    if not data or encoding.lower() not in _READABLE:
        return data  # The server ignores an encoding that it does not know, and some clients send "UTF-8".
    for framing in (_GZIP_OR_ZLIB, _RAW_DEFLATE):
        with suppress(zlib.error):
            inflater = zlib.decompressobj(framing)
            if len(plain := inflater.decompress(data, limit + 1)) > limit:
                raise TooLarge(limit)
            return plain if inflater.eof and not inflater.unused_data else None
    return None


def split_msearch(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return each search's header and body, or nothing for a request that the server will refuse."""
    if not data.endswith(b"\n"):
        return []
    lines = data.removeprefix(b"\n").split(b"\n")[:-1]  # The server skips one empty first line.
    return list(zip(lines[::2], lines[1::2], strict=False))


def inflate_chunks(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """Yield small chunks, however well the data is compressed. It may raise `zlib.error`."""
    if encoding.lower() in ("", "identity"):
        yield from chunks
        return
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    for chunk in chunks:
        while plain := inflater.decompress(chunk, CHUNK):
            yield plain
            chunk = inflater.unconsumed_tail


def readable_encodings(accepted: str) -> str:
    """Return an Accept-Encoding header less the encodings that the bridge could not look into."""
    kept = [each for each in accepted.split(",") if each.partition(";")[0].strip().lower() in _READABLE]
    return ",".join(kept).strip() or "identity"
