"""Runs a web application on a socket, for the bridge and for the page of `spsearch browse`."""

import asyncio
import signal
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from spsearch.errors import Error, UsageError, import_extra
from spsearch.listener.connections import App, Connections
from spsearch.listener.connections import capacity as capacity

_IDLE = 3600  # Seconds for which an idle connection is kept. Clients expect a cluster, which never hangs up.
_GRACE = 25  # Seconds that requests in progress get at a shutdown. Kubernetes kills after 30.


def require() -> None:
    """Name the extra that is missing, before an import of the application fails for lack of it."""
    import_extra("uvicorn", "serve")
    import_extra("starlette", "serve")


def serve(app: App, host: str, port: int, ready: Callable[[str], None], *, grace: int = _GRACE) -> None:
    """Serve an ASGI application until SIGINT or SIGTERM. `ready` is told the URL."""
    with listen(host, port) as listener, until_stopped():
        ready(url_of(host, listener))
        run(app, listener, grace=grace)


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
    return (
        f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    )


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
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        yield


def run(app: App, listener: socket.socket, tls: ssl.SSLContext | None = None, *, grace: int = _GRACE) -> None:
    """uvicorn speaks HTTP and handles the shutdown. We accept its connections, so that we can limit them."""
    uvicorn, connections = import_extra("uvicorn", "serve"), Connections(app)
    config = uvicorn.Config(
        connections,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # It would show query strings.
        proxy_headers=False,
        server_header=False,
        date_header=False,
        timeout_keep_alive=_IDLE,
        timeout_graceful_shutdown=grace,
    )

    def protocol() -> Any:
        return config.http_protocol_class(config=config, server_state=server.server_state, app_state={})

    class Server(uvicorn.Server):  # type: ignore[name-defined,misc]
        async def main_loop(self) -> None:
            with listener:
                async with asyncio.TaskGroup() as tasks:
                    accepting = tasks.create_task(connections.accept(listener, protocol, tls))
                    await super().main_loop()
                    accepting.cancel()

    server = Server(config)
    asyncio.run(server.serve(sockets=[]))
