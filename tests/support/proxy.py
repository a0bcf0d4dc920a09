"""An HTTP proxy on loopback in front of a real server, to watch requests and to inject faults.

def lose_the_reply(request, forward):
    reply = forward()
    if request.path.startswith("/_bulk"):
        raise Drop
    return reply

with Proxy(server_url, intercept=lose_the_reply) as proxy:
    ...  # Talk to proxy.url, then read proxy.requests.
"""

import gzip
import http.client
import json
import socket
import threading
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import urlsplit

# Headers about one connection or one encoding of a body. The proxy writes its own.
_NOT_PASSED_ON = {
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "expect",
    "host",
    "keep-alive",
    "transfer-encoding",
}


class Drop(Exception):
    """Raised by an intercept to cut the client's connection without a reply."""


@dataclass
class Request:
    method: str
    path: str  # With its query string, without the proxy's prefix.
    headers: http.client.HTTPMessage  # As sent. Names match in any case.
    body: bytes  # Decompressed.

    def json(self):
        return json.loads(self.body)


@dataclass
class Reply:
    status: int
    body: object = b""  # Bytes, text, or a value to send as JSON.
    headers: dict = field(default_factory=lambda: {"content-type": "application/json"})

    @property
    def data(self):
        if isinstance(self.body, bytes):
            return self.body
        return (self.body if isinstance(self.body, str) else json.dumps(self.body)).encode()

    def json(self):
        return json.loads(self.data)


class Proxy:
    """`tls` is a server-side SSLContext. `url` ends in `prefix`, and any other path gets a 404.

    `intercept(request, forward)` returns a Reply or raises Drop; `forward()` sends the request as it then
    is. It can be replaced while the proxy runs. Any other exception in it is raised when the proxy closes.
    """

    def __init__(self, upstream_url, *, tls=None, prefix="", intercept=None):
        self.intercept = intercept
        self.requests = []
        self._upstream = urlsplit(upstream_url)
        self._tls = tls
        self._prefix = f"/{prefix.strip('/')}".rstrip("/")
        self._connections = set()
        self._failures = []

    def __enter__(self):
        self._server = ThreadingTCPServer(("127.0.0.1", 0), self._serve, bind_and_activate=False)
        self._server.daemon_threads = True
        self._server.request_queue_size = socket.SOMAXCONN
        self._server.server_bind()
        self._server.server_activate()
        self.url = (
            f"{'https' if self._tls else 'http'}://127.0.0.1:{self._server.server_address[1]}{self._prefix}"
        )
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        for connection in self._connections.copy():
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        if self._failures:
            raise self._failures[0]

    def _serve(self, connection, address, _):
        # Clients hang up, and refuse certificates, on purpose.
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            self._connections.add(connection)
            with connection:
                _Handler(connection, address, self)
        self._connections.discard(connection)

    def _answer(self, request):
        """The reply, or None to cut the connection."""
        self.requests.append(request)
        rest = request.path.removeprefix(self._prefix)
        if not request.path.startswith(self._prefix) or rest[:1] not in ("", "/", "?"):
            return Reply(404, {"error": f"{request.path} is not under {self._prefix}"})
        request.path = rest if rest.startswith("/") else f"/{rest}"
        intercept = self.intercept or (lambda _, forward: forward())
        try:
            reply = intercept(request, lambda: self._forward(request))
            assert isinstance(reply, Reply), f"the intercept returned {reply!r}, not a Reply"
            return reply
        except Drop:
            return None
        except BaseException as failure:  # pytest.fail raises no Exception.
            self._failures.append(failure)
            return None

    def _forward(self, request):
        secure = self._upstream.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        path = self._upstream.path.rstrip("/") + request.path
        try:
            with closing(connect(self._upstream.hostname, self._upstream.port)) as upstream:
                upstream.request(request.method, path, request.body or None, _passed_on(request.headers))
                reply = upstream.getresponse()
                return Reply(reply.status, reply.read(), _passed_on(reply.headers))
        except (OSError, http.client.HTTPException) as error:
            raise Drop from error  # A dead server looks as it would without the proxy.


def _passed_on(headers):
    return {name.lower(): value for name, value in headers.items() if name.lower() not in _NOT_PASSED_ON}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def _relay(self):
        reply = self.server._answer(Request(self.command, self.path, self.headers, self._read_body()))
        if reply is None:
            self.close_connection = True
            return
        data = reply.data
        self.send_response_only(reply.status)
        for name, value in {**reply.headers, "content-length": len(data)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data)

    do_DELETE = do_GET = do_HEAD = do_POST = do_PUT = _relay

    def _read_body(self):
        if self.headers["transfer-encoding"] == "chunked":
            body = b""
            while size := int(self.rfile.readline().strip() or b"0", 16):
                body += self._read(size + 2)[:-2]
            self._read(2)
        else:
            body = self._read(int(self.headers["content-length"] or 0))
        return gzip.decompress(body) if body and self.headers["content-encoding"] == "gzip" else body

    def _read(self, size):
        data = self.rfile.read(size)
        if len(data) < size:  # A killed client's half request must not reach the server as a whole one.
            raise ConnectionResetError
        return data
