"""The bridge's pool of connections to the cluster. It reaches no other host, and adds no credentials."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from urllib.parse import unquote, urlsplit

import urllib3
from urllib3 import BaseHTTPResponse, exceptions

from spsearch.bridge.messages import JSON, Headers, Refusal, Request, Response, bad_request, without
from spsearch.cluster.connect import timeout_of, tls_context
from spsearch.cluster.wire import Json, loads
from spsearch.errors import Error, ServerError, UnreachableError, UsageError
from spsearch.model.connection import Connection

PARALLEL = 128  # Ranked searches in progress, and idle connections to the cluster that are kept.

# RFC 9110, 7.6.1, and two more that concern only the connection to the bridge.
_HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade"}
    | {"expect", "host"}
)
_BODY_HEADERS = ("accept-encoding", "content-encoding", "content-length")
_CONNECT_TIMEOUT = 5.0  # Seconds. It allows two lost SYN packets.
CHUNK = 2**18  # Bytes. Scanning so many keeps other threads waiting for well under a millisecond.


class ReplyTooLarge(Error):
    """The cluster's reply is longer than the code that asked for it will read."""


class Upstream:
    def __init__(self, url: str, connection: Connection) -> None:
        """Of the `connection`, only the CA file, `insecure` and the timeout are used."""
        try:
            parts = urlsplit(url)
            host = parts.hostname if parts.port != 0 else None  # Reading the port checks it.
        except ValueError:
            host = None
        if "@" in url:
            raise UsageError(
                "The cluster's URL has a user or password, and the bridge holds no credentials. "
                "Leave them out: each caller sends its own."
            )
        if not host or parts.scheme not in ("http", "https") or "," in host or parts.query or parts.fragment:
            raise UsageError("The cluster's URL cannot be read. Give one, such as http://localhost:9200.")
        given = connection.with_environment()
        self.timeout = timeout_of(given)
        self._prefix = parts.path.rstrip("/")
        timeout = urllib3.Timeout(connect=min(_CONNECT_TIMEOUT, self.timeout), read=self.timeout)
        options: Json = {"maxsize": PARALLEL, "timeout": timeout, "retries": False}
        if parts.scheme == "https":
            context = tls_context(Connection(ca_file=given.ca_file, insecure=given.insecure))
            options |= {"ssl_context": context, "cert_reqs": context.verify_mode}
        self._pool = urllib3.connection_from_url(f"{parts.scheme}://{parts.netloc}", **options)

    @contextmanager
    def open(
        self, method: str, target: str, headers: Headers, body: bytes | Iterable[bytes] | None
    ) -> Iterator[BaseHTTPResponse]:
        """Send a request as it is, and yield once the response's headers are in. Redirects are relayed."""
        path = unquote(target.partition("?")[0])
        if not target.startswith("/") or (self._prefix and ".." in path.split("/")):
            raise bad_request(
                "The request's target is outside the cluster. Give a path such as /news/_search."
            )
        with _as_unreachable():
            response = self._pool.urlopen(
                method,
                self._prefix + target,
                body,
                urllib3.HTTPHeaderDict(end_to_end(headers)),
                redirect=False,
                preload_content=False,
                decode_content=False,
            )
        try:
            yield response
        finally:  # This closes the connection of a reply left half read. Any other is back in the pool.
            response.close()
            response.release_conn()

    def fetch(
        self, request: Request, content_type: str = JSON, *, most_bytes: int | None = None
    ) -> tuple[Json, Headers]:
        """Return the JSON of a successful response and its headers, and raise any other as a `Refusal`."""
        headers = without(request.headers, *_BODY_HEADERS)
        if not any(name == "content-type" and "json" in value and "vnd." in value for name, value in headers):
            # Only a versioned type, as Elasticsearch's clients send, stays. Its Accept must agree with it.
            headers = without(headers, "accept", "content-type")
            headers += [("accept", JSON), ("content-type", content_type)]
        with self.open(request.method, request.target, headers, request.body) as response, _as_unreachable():
            data = response.read(None if most_bytes is None else most_bytes + 1, decode_content=True)
        if most_bytes is not None and len(data) > most_bytes:
            raise ReplyTooLarge(f"The cluster's reply is over {most_bytes:,} bytes.")
        kept = without(end_to_end(response.headers.items()), *_BODY_HEADERS)
        if response.status >= 300:
            named = "a scroll" if request.path.startswith("/_search/scroll") else f"{request.path:.120}"
            raise Refusal(Response(response.status, kept, data), named)
        with suppress(ValueError):
            if isinstance(reply := loads(data), dict):
                return reply, kept
        raise ServerError(
            "The cluster does not answer as a search server. Check the bridge's URL for it.", 200
        )

    def is_up(self) -> bool:
        """A cluster that refuses a request without credentials is up."""
        try:
            with self.open("HEAD", "/", [], None) as response:
                response.drain_conn()
                return response.status < 500
        except UnreachableError:
            return False

    def refuse_index_url(self) -> None:
        """Refuse an index's URL, which the other commands take. If the cluster does not answer, accept it."""
        if not self._prefix:
            return
        try:
            root, _ = self.fetch(Request("GET", "/", {}, [], None))
        except ServerError:
            return
        if any(isinstance(entry, dict) and "mappings" in entry for entry in root.values()):
            raise UsageError(f"The URL names an index. Give the cluster's, without {self._prefix}.")

    def close(self) -> None:
        self._pool.close()


def chunks_of(response: BaseHTTPResponse) -> Iterator[bytes]:
    """Yield the body as it arrives, still encoded."""
    with _as_unreachable():
        while chunk := response.read1(CHUNK, decode_content=False):
            yield chunk


def end_to_end(headers: Iterable[tuple[str, str]]) -> Headers:
    """Return the headers that a proxy passes on, with their names in lower case."""
    lowered = [(name.lower(), value) for name, value in headers]
    named = {
        word.strip().lower() for name, value in lowered if name == "connection" for word in value.split(",")
    }
    return [(name, value) for name, value in lowered if name not in _HOP_BY_HOP and name not in named]


@contextmanager
def _as_unreachable() -> Iterator[None]:
    # The cluster's address stays out of these messages, since anyone may have sent the request.
    try:
        yield
    except exceptions.SSLError:
        raise UnreachableError(
            "TLS with the cluster failed. Give the bridge its CA with --ca-file."
        ) from None
    except exceptions.HTTPError as error:
        refused = isinstance(error, exceptions.NewConnectionError)  # urllib3 makes this a kind of timeout.
        if isinstance(error, exceptions.TimeoutError) and not refused:
            message = "The cluster did not answer in time. Check it, or raise the bridge's --timeout."
            raise UnreachableError(message, timed_out=True) from None
        raise UnreachableError("The bridge cannot reach the cluster. Check it, then try again.") from None
