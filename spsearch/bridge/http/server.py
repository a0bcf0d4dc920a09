"""Runs the bridge on a socket."""

import socket
from collections.abc import Callable
from contextlib import closing

from spsearch.bridge.ranking.rewrite import Rankings
from spsearch.bridge.upstream import Upstream
from spsearch.errors import Error, import_extra

_IDLE = 3600  # Seconds for which an idle connection is kept. Clients expect a cluster, which never hangs up.
_GRACE = 25  # Seconds that requests in progress get at a shutdown. Kubernetes kills after 30.


def run(
    upstream: Upstream,
    rankings: Rankings,
    host: str,
    port: int,
    most_bytes: int,
    ready: Callable[[str], None],
) -> None:
    """Serve until SIGINT or SIGTERM, which is raised again at the end. `ready` is told the URL."""
    uvicorn = import_extra("uvicorn", "serve")
    import_extra("starlette", "serve")
    from spsearch.bridge.http.app import Bridge

    config = uvicorn.Config(
        Bridge(upstream, rankings, most_bytes),
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # It would show query strings.
        proxy_headers=False,
        server_header=False,
        date_header=False,
        timeout_keep_alive=_IDLE,
        timeout_graceful_shutdown=_GRACE,
    )
    six = ":" in host
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if six else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise Error(
            f"Cannot listen on {host}, port {port} ({error.strerror}). Choose another --port or --host."
        ) from None
    with listener, closing(upstream):
        # Connections inherit it. Without it each answer would wait 40 ms for a delayed ACK.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        ready(f"http://{f'[{host}]' if six else host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])
