"""Sends a request on as it came. Its answer comes back as it is, less our own field.

A small JSON reply is cleaned in memory. A large one is streamed if it cannot hold our field, and is
otherwise cleaned piece by piece into a temporary file.
"""

import re
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from tempfile import SpooledTemporaryFile
from urllib.parse import unquote

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import bodies, metrics, url
from spsearch.bridge.messages import Answer, Call, Headers
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.aside import SetAside
from spsearch.bridge.replies.paths import source_filter
from spsearch.bridge.upstream import CHUNK, Upstream, end_to_end, read_some, release
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import OWN_HEADER, Json, loads
from spsearch.errors import Error, ServerError, StorageError, UsageError
from spsearch.model.settings import OWN_FIELD

_MOST_HELD = 2**20  # Bytes of a reply in memory.
_MOST_PARSED = 16 * 2**20  # Parsing takes about ten times as much memory, and stops other threads.
_ONE_LARGE_PARSE = threading.Lock()
_BODY_NAMES_INDICES = frozenset({"_bulk", "_mget", "_msearch", "_mtermvectors"})
_ASIDE = re.compile(rb'"aside"\s*:(?!\s*\{\s*"(?:type|enabled)")')  # In a document, and not in a mapping.
_NOT_CLEANED = f"This reply is too large to be parsed, so it may show parts of the field {OWN_FIELD}."


@dataclass(frozen=True, slots=True)
class Unchanged:
    """The request goes to the cluster as it came."""

    fallbacks: tuple[Fallback, ...] = ()
    """One for each of its searches that the bridge could not rank."""
    builtin: int = 0
    """How many of its searches are left to the server on purpose."""

    def headers_for(self, status: int) -> Headers:
        """A 400 may have the same cause as the fallback, so it gets the warnings too."""
        if status < 300:
            return self.succeeded()
        return url.warnings(each.warning for each in self.fallbacks if status == 400)

    def succeeded(self) -> Headers:
        """Record that the cluster answered without an error, and return the headers for that answer."""
        for fallback in self.fallbacks:
            fallback.then()
            metrics.FALLBACKS.labels(fallback.reason).inc()
        if not (searches := self.builtin + len(self.fallbacks)):
            return []
        metrics.SEARCHES.labels("builtin").inc(searches)
        return [(url.PLAN_HEADER, "builtin"), *url.warnings(each.warning for each in self.fallbacks)]


@dataclass(frozen=True, slots=True)
class Stream:
    """An answer that is relayed as it is read."""

    status: int
    headers: Headers
    chunks: Iterator[bytes]
    close: Callable[[], None]


def forward(
    upstream: Upstream,
    cluster: Cluster,
    call: Call,
    target: str,
    body: bytes | Iterable[bytes] | None,
    why: Unchanged,
) -> Answer | Stream:
    """`target` and `body` are the call's, as they were spelled and compressed."""
    sent = [
        (name, bodies.readable(value) if name == "accept-encoding" else value) for name, value in call.headers
    ]
    response = upstream.open(call.method, target, sent, body)
    with ExitStack() as stack:
        stack.callback(release, response)
        status, chunks = response.status, iter(partial(read_some, response), b"")
        headers = end_to_end(response.headers.items()) + why.headers_for(status)
        if call.method == "HEAD" or "json" not in response.headers.get("content-type", ""):
            return Stream(status, headers, chunks, stack.pop_all().close)
        encoding = response.headers.get("content-encoding", "")
        is_large = (response.length_remaining or 0) > _MOST_HELD
        start = _take(chunks, 0 if is_large else _MOST_HELD)
        try:
            plain = _take(bodies.inflating([start], encoding), _MOST_HELD)
        except zlib.error:
            plain = None
        is_large |= max(len(start), len(plain or b"")) > _MOST_HELD
        if any(name == OWN_HEADER for name, _ in call.headers):  # The library needs its field.
            plain = None
        aside = SetAside(cluster)
        if not is_large:
            if plain is None or (cleaned := _cleaned(plain, call, aside)) is plain:
                return Answer(status, _without(headers, "content-length"), start)
            return Answer(status, _for_new_body(headers, aside.warnings), cleaned)
        chunks = chain([start], chunks)
        if plain is None or not (own_field.KEY in plain or _may_hold_our_field(cluster, call)):
            return Stream(status, headers, chunks, stack.pop_all().close)
        file = stack.enter_context(SpooledTemporaryFile(_MOST_HELD))
        warnings = _write_cleaned(bodies.inflating(chunks, encoding), file, call, aside)
        headers = [*_for_new_body(headers, warnings), ("content-length", str(file.tell()))]
        file.seek(0)
        return Stream(status, headers, iter(partial(file.read, CHUNK), b""), stack.pop_all().close)


def _take(chunks: Iterator[bytes], size: int) -> bytes:
    """Return more than `size` bytes, or all that there are."""
    taken = bytearray()
    while len(taken) <= size and (chunk := next(chunks, None)) is not None:
        taken += chunk
    return bytes(taken)


def _without(headers: Headers, *names: str) -> Headers:
    return [header for header in headers if header[0] not in names]


def _for_new_body(headers: Headers, warnings: list[str]) -> Headers:
    return _without(headers, "content-length", "content-encoding") + url.warnings(warnings)


def _may_hold_our_field(cluster: Cluster, call: Call) -> bool:
    parts = unquote(call.path).split("/")
    names = "_all" if parts[1][:1] in ("", "_") or _BODY_NAMES_INDICES.intersection(parts) else parts[1]
    params = {"fields": f"{OWN_FIELD}.*", "ignore_unavailable": "true"}
    try:
        return bool(cluster.probe("GET", f"/{names}/_field_caps", None, params).get("fields", True))
    except Error:
        return True


def _write_cleaned(
    chunks: Iterator[bytes], file: SpooledTemporaryFile[bytes], call: Call, aside: SetAside
) -> list[str]:
    """Return the warnings. The file is left at its end."""
    needs_parsing = has_aside = False
    try:
        for piece in own_field.pieces(chunks):
            data, left = own_field.cut_out(piece)
            needs_parsing |= left
            has_aside |= bool(_ASIDE.search(data))
            file.write(data)
        if needs_parsing and file.tell() <= _MOST_PARSED:
            with _ONE_LARGE_PARSE:
                file.seek(0)
                data = _parsed_and_cleaned(file.read(), call, aside)
                file.seek(0)
                file.write(data)
                file.truncate()
            return aside.warnings
    except zlib.error:
        raise ServerError("The cluster's compressed reply cannot be read. Try again.") from None
    except OSError as error:
        raise StorageError(
            f"The bridge cannot keep a large reply in a temporary file ({error.strerror}). Check its TMPDIR."
        ) from None
    if needs_parsing and has_aside:  # The caller's role might hide these values.
        raise UsageError(
            f"The reply is over {_MOST_PARSED:,} bytes, and has values that its index set aside. "
            f"Ask for fewer documents at a time, or exclude {OWN_FIELD} from _source."
        )
    return [_NOT_CLEANED] if needs_parsing else []


def _cleaned(data: bytes, call: Call, aside: SetAside) -> bytes:
    data, left = own_field.cut_out(data)
    return _parsed_and_cleaned(data, call, aside) if left else data


def _parsed_and_cleaned(data: bytes, call: Call, aside: SetAside) -> bytes:
    try:
        reply = loads(data)
    except ValueError:
        return data
    parts = call.path.split("/")
    whole = {"_index": unquote(parts[1]), "_source": reply} if "_source" in parts else reply
    if not own_field.clean(whole, source_filter(_request_body(call)), aside):
        return data
    return url.written(reply, pretty=data.startswith(b"{\n"))


def _request_body(call: Call) -> Json:
    body: Json = {}
    with suppress(ValueError, TypeError):
        body.update(loads(url.body_of(call)))
    url.fold(dict(call.params), body)
    return body
