"""uvicorn's fast HTTP protocol, with two faults mended.

It loses the body of a request that offers to upgrade the connection, as Java's HttpClient and `curl --http2`
do. And it keeps a request's line and headers in memory, however long they grow.
"""

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_MAX_HEAD = 2**20  # Bytes. By default the servers take at most 20 KiB.


class Protocol(HttpToolsProtocol):
    _head_bytes = 0
    """How many bytes have come since the last part of a body, or the end of a request."""

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._head_bytes += len(data)
        try:
            while data:
                data = self._parse(data)
        except HttpParserError:
            self.logger.warning("Invalid HTTP request received.")
            self.send_400_response("Invalid HTTP request received.")
        else:
            if self._head_bytes > _MAX_HEAD:
                self.send_400_response(f"The request's URL and headers are over {_MAX_HEAD:,} bytes.")

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _parse(self, data: bytes) -> bytes:
        """Return what is still to be parsed: a request that offered an upgrade, now without the offer."""
        try:
            self.parser.feed_data(data)
        except HttpParserUpgrade as offer:
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            if method == b"CONNECT":  # The parser takes it for an upgrade, whatever its headers.
                raise HttpParserError from None
            headers = b"".join(b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade")
            body_start: int = offer.args[0]
            self.parser = HttpRequestParser(self)
            return b"%b %b HTTP/%b\r\n%b\r\n%b" % (method, self.url, version, headers, data[body_start:])
        return b""
