"""Runs a web application on a socket, for the bridge and for the page of `spsearch browse`."""

import asyncio
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from spsearch.errors import Error, UsageError, import_extra

if TYPE_CHECKING:
    from starlette.types import ASGIApp

_MAX_FILES = 65536
# Callers' connections may take this share. As many may go to the cluster, which leaves a quarter for mirrors.
_SHARE_OF_FILES = 3 / 8
_GRACE = 25  # Seconds that requests in progress get at a shutdown. Kubernetes kills after 30.


def require() -> None:
    """Name the extra that is missing, before an import of the application fails for lack of it."""
    import_extra("uvicorn", "serve")
    import_extra("starlette", "serve")


def serve(app: "ASGIApp", host: str, port: int, ready: Callable[[str], None], *, grace: int = _GRACE) -> None:
    """Serve an ASGI application until SIGINT or SIGTERM. `ready` is called with the URL."""
    with listen(host, port) as listener, until_stopped():
        ready(url_of(host, listener))
        run(app, listener, None, grace)


def run(app: "ASGIApp", listener: socket.socket, tls: ssl.SSLContext | None, grace: int = _GRACE) -> None:
    from spsearch.listener.server import Server

    asyncio.run(Server(app, listener, tls, capacity(), grace).serve(sockets=[]))


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        other = "--port" if host == "127.0.0.1" else "--port or --host"
        raise Error(
            f"Cannot listen on {host}, port {port} ({error.strerror}). Choose another {other}."
        ) from None


def url_of(host: str, listener: socket.socket, tls: ssl.SSLContext | None = None) -> str:
    scheme, name = "https" if tls else "http", f"[{host}]" if ":" in host else host
    return f"{scheme}://{name}:{listener.getsockname()[1]}"


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if not (certificate and key):
        if certificate or key:
            raise UsageError("TLS needs a certificate and its key. Give both --tls-cert and --tls-key.")
        return None

    def refuse_to_prompt() -> NoReturn:
        raise UsageError(f"The key in {key} is encrypted. Give --tls-key one without a passphrase.")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, refuse_to_prompt)
    except OSError as error:
        why = "they are not a certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(
            f"Cannot use {certificate} and {key} ({why}). Give PEM files as --tls-cert and --tls-key."
        ) from None
    return context


@contextmanager
def until_stopped() -> Iterator[None]:
    """End the block quietly at SIGINT or SIGTERM. uvicorn raises the signal again once it has shut down."""
    for stop in (signal.SIGINT, signal.SIGTERM):  # A shell starts a background job with SIGINT ignored.
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


@cache
def capacity() -> int:
    """Raise this process's limit on open files where that is allowed, and return the most connections."""
    if sys.platform == "win32":
        return round(_MAX_FILES * _SHARE_OF_FILES)
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MAX_FILES if hard == resource.RLIM_INFINITY else min(hard, _MAX_FILES)
    try:
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    except (OSError, ValueError):
        wanted = soft
    return round(wanted * _SHARE_OF_FILES)
