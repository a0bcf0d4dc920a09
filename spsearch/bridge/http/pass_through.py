"""Sends a request on as it came. Its response comes back as it is, less our own field.

A small JSON reply is cleaned in memory. A large one is streamed if it cannot hold our field, and is
otherwise cleaned piece by piece into a temporary file.
"""

import re
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import IO
from urllib.parse import unquote

from spsearch.bridge.http import bodies, url
from spsearch.bridge.messages import Headers, Request, Response, without
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.own_field import Cleaner
from spsearch.bridge.upstream import CHUNK, Upstream, chunks_of, end_to_end
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import OWN_HEADER, loads
from spsearch.errors import Error, ServerError, StorageError, UsageError
from spsearch.model.settings import OWN_FIELD

_MAX_IN_MEMORY = 2**20  # Bytes of a reply.
_MAX_PARSED = 16 * 2**20  # Parsing takes about ten times as much memory, and stops other threads.
_ONE_LARGE_PARSE = threading.Lock()
_BODY_NAMES_INDICES = frozenset({"_bulk", "_mget", "_msearch", "_mtermvectors"})
_ASIDE = re.compile(rb'"aside"\s*:(?!\s*\{\s*"(?:type|enabled)")')  # In a document, and not in a mapping.
_NOT_CLEANED = f"This reply is too large to be parsed, so it may show parts of the field {OWN_FIELD}."


@dataclass(frozen=True, slots=True)
class Stream:
    """A response that is relayed as it is read."""

    status: int
    headers: Headers
    chunks: Iterator[bytes]


def forward(
    upstream: Upstream,
    cluster: Cluster,
    request: Request,
    target: str,
    body: bytes | Iterable[bytes] | None,
    cleanup: ExitStack,
) -> Response | Stream:
    """`target` and `body` are as the caller sent them. A stream can be read until `cleanup` is closed."""
    sent = [
        (name, bodies.readable_encodings(value) if name == "accept-encoding" else value)
        for name, value in request.headers
    ]
    response = cleanup.enter_context(upstream.open(request.method, target, sent, body))
    status, headers, chunks = response.status, end_to_end(response.headers.items()), chunks_of(response)
    if request.method == "HEAD" or "json" not in response.headers.get("content-type", ""):
        return Stream(status, headers, chunks)

    start, encoding = _first_mebibyte(chunks), response.headers.get("content-encoding", "")
    plain = b""  # The start of the reply, if it is to be cleaned. The library's own requests need our field.
    if OWN_HEADER not in dict(request.headers):
        with suppress(zlib.error):
            plain = _first_mebibyte(bodies.inflate_chunks([start], encoding))
    cleaner, new_headers = Cleaner(cluster), without(headers, "content-length", "content-encoding")
    if max(len(start), len(plain)) <= _MAX_IN_MEMORY:
        cleaned, needs_parsing = own_field.cut_out(plain)
        if needs_parsing:
            cleaned = _parse_and_clean(cleaned, request, cleaner)
        if cleaned is plain:
            return Response(status, without(headers, "content-length"), start)
        return Response(status, new_headers + url.own_headers([], cleaner.warnings), cleaned)

    chunks = chain([start], chunks)
    if not plain or not (own_field.KEY in plain or _may_hold_our_field(cluster, request)):
        return Stream(status, headers, chunks)
    file = cleanup.enter_context(SpooledTemporaryFile(_MAX_IN_MEMORY))  # noqa: SIM115
    warnings = _write_cleaned(bodies.inflate_chunks(chunks, encoding), file, request, cleaner)
    new_headers += [*url.own_headers([], warnings), ("content-length", str(file.tell()))]
    file.seek(0)
    return Stream(status, new_headers, iter(partial(file.read, CHUNK), b""))


def _first_mebibyte(chunks: Iterator[bytes]) -> bytes:
    """Return a little more than `_MAX_IN_MEMORY` bytes, or all that there are."""
    taken = bytearray()
    while len(taken) <= _MAX_IN_MEMORY and (chunk := next(chunks, None)) is not None:
        taken += chunk
    return bytes(taken)


def _may_hold_our_field(cluster: Cluster, request: Request) -> bool:
    parts = unquote(request.path).split("/")
    names = "_all" if parts[1][:1] in ("", "_") or _BODY_NAMES_INDICES.intersection(parts) else parts[1]
    params = {"fields": f"{OWN_FIELD}.*", "ignore_unavailable": "true"}
    try:
        return bool(cluster.probe("GET", f"/{names}/_field_caps", None, params).get("fields", True))
    except Error:
        return True


def _write_cleaned(chunks: Iterator[bytes], file: IO[bytes], request: Request, cleaner: Cleaner) -> list[str]:
    """Return the warnings. The file is left at its end."""
    needs_parsing = has_aside = False
    try:
        for piece in own_field.rechunk(chunks):
            data, piece_needs_parsing = own_field.cut_out(piece)
            needs_parsing |= piece_needs_parsing
            has_aside |= bool(_ASIDE.search(data))
            file.write(data)
        if needs_parsing and file.tell() <= _MAX_PARSED:
            with _ONE_LARGE_PARSE:
                file.seek(0)
                data = _parse_and_clean(file.read(), request, cleaner)
                file.seek(0)
                file.write(data)
                file.truncate()
            return cleaner.warnings
    except zlib.error:
        raise ServerError("The cluster's compressed reply cannot be read. Try again.") from None
    except OSError as error:
        raise StorageError(
            f"The bridge cannot keep a large reply in a temporary file ({error.strerror}). Check its TMPDIR."
        ) from None
    if needs_parsing and has_aside:  # The caller's role might hide these values.
        raise UsageError(
            f"The reply is over {_MAX_PARSED:,} bytes, and has values that its index set aside. "
            f"Ask for fewer documents at a time, or exclude {OWN_FIELD} from _source."
        )
    return [_NOT_CLEANED] if needs_parsing else []


def _parse_and_clean(data: bytes, request: Request, cleaner: Cleaner) -> bytes:
    """Return `data` itself if there is nothing to change."""
    try:
        reply = loads(data)
    except ValueError:
        return data
    parts, body = request.path.split("/"), url.body_of(request)
    whole = {"_index": unquote(parts[1]), "_source": reply} if "_source" in parts else reply
    searches, replies = [body], [whole]
    if "_msearch" in parts and "responses" in whole:  # Each of its searches has its own filter.
        pairs = bodies.split_msearch(body)
        if len(pairs) == len(reply["responses"]):  # A `filter_path` can drop some responses.
            searches, replies = [search for _, search in pairs], reply["responses"]
    filters = [url.source_filter_of(search, request.params) for search in searches]
    changed = list(map(cleaner.clean, replies, filters))
    return url.serialize(reply, pretty=data.startswith(b"{\n")) if any(changed) else data
