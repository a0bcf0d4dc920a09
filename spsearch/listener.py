"""Runs a web application on a socket, for the bridge and for the page of `spsearch browse`."""

import signal
import socket
from collections.abc import Callable
from contextlib import suppress

from spsearch.errors import Error, import_extra

_IDLE = 3600  # Seconds for which an idle connection is kept. Clients expect a cluster, which never hangs up.
_GRACE = 25  # Seconds that requests in progress get at a shutdown. Kubernetes kills after 30.


def require() -> None:
    """Name the extra that is missing, before an import of the application fails for lack of it."""
    import_extra("uvicorn", "serve")
    import_extra("starlette", "serve")


def serve(
    app: Callable[..., object],
    host: str,
    port: int,
    ready: Callable[[str], None],
    *,
    idle: int = _IDLE,
    grace: int = _GRACE,
) -> None:
    """Serve an ASGI application until SIGINT or SIGTERM. `ready` is told the URL."""
    uvicorn = import_extra("uvicorn", "serve")
    config = uvicorn.Config(
        app,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # It would show query strings.
        proxy_headers=False,
        server_header=False,
        date_header=False,
        timeout_keep_alive=idle,
        timeout_graceful_shutdown=grace,
    )
    for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises the signal again once it has shut down.
        signal.signal(stop, signal.default_int_handler)
    with _listen(host, port) as listener, suppress(KeyboardInterrupt):
        ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        other = "--port" if host == "127.0.0.1" else "--port or --host"
        raise Error(
            f"Cannot listen on {host}, port {port} ({error.strerror}). Choose another {other}."
        ) from None
    # Connections inherit it. Without it each answer would wait 40 ms for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
