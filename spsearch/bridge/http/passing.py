"""Sends a request on as it came. Its answer comes back as it is, less our own field."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from urllib3 import BaseHTTPResponse

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import bodies, url
from spsearch.bridge.messages import Answer, Call, Headers
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.aside import SetAside
from spsearch.bridge.replies.paths import source_filter
from spsearch.bridge.upstream import Upstream, end_to_end, read_all
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import OWN_HEADER, Json, loads


@dataclass(frozen=True, slots=True)
class Unchanged:
    """The request goes to the cluster as it came, for these reasons if it has a clause."""

    reasons: tuple[Fallback, ...] = ()
    has_clause: bool = False

    def succeeded(self) -> Headers:
        """Return the headers for an answer that is no error."""
        for reason in self.reasons:
            reason.then()
        said = url.warnings(reason.warning for reason in self.reasons)
        return [(url.PLAN_HEADER, "builtin"), *said] if self.has_clause or self.reasons else []


@dataclass(frozen=True, slots=True)
class Stream:
    """An answer that cannot hold a document of ours as JSON, and is relayed as it arrives."""

    response: BaseHTTPResponse
    headers: Headers

    @property
    def status(self) -> int:
        return self.response.status


def forward(
    upstream: Upstream,
    cluster: Cluster,
    call: Call,
    target: str,
    body: bytes | Iterable[bytes] | None,
    why: Unchanged,
) -> Answer | Stream:
    """`target` and `body` are the call's, as they were spelled and compressed."""
    headers = [
        (name, bodies.readable(value) if name == "accept-encoding" else value) for name, value in call.headers
    ]
    response = upstream.open(call.method, target, headers, body)
    kept = end_to_end(response.headers.items()) + (why.succeeded() if response.status < 300 else [])
    if call.method == "HEAD" or "json" not in response.headers.get("content-type", ""):
        return Stream(response, kept)
    data, kept = read_all(response), [header for header in kept if header[0] != "content-length"]
    if not any(name == OWN_HEADER for name, _ in call.headers):  # The library needs its field.
        plain = bodies.inflate(data, response.headers.get("content-encoding", ""))
        aside = SetAside(cluster)
        if plain and (cleaned := _cleaned(plain, call, aside)) is not plain:
            data = cleaned
            kept = [header for header in kept if header[0] != "content-encoding"] + url.warnings(
                aside.warnings
            )
    return Answer(response.status, kept, data)


def _cleaned(data: bytes, call: Call, aside: SetAside) -> bytes:
    data, left = own_field.cut_out(data)
    if not left:
        return data
    try:
        reply = loads(data)
    except ValueError:
        return data
    parts = call.path.split("/")
    whole = {"_index": unquote(parts[1]), "_source": reply} if "_source" in parts else reply
    if not own_field.clean(whole, source_filter(_asked(call)), aside):
        return data
    return url.written(reply, pretty=data.startswith(b"{\n"))


def _asked(call: Call) -> Json:
    body: Json = {}
    with suppress(ValueError, TypeError):
        body.update(loads(url.body_of(call)))
    url.fold(dict(call.params), body)
    return body
