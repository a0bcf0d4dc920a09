"""A uvicorn server whose connections cannot use up the files that the process may open."""

import asyncio
import socket
import ssl
import time
from contextlib import suppress
from functools import partial
from importlib.util import find_spec

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.importer import import_from_string

_Address = tuple[str, int]

_KEEP_ALIVE = 3600  # Seconds. Clients expect a cluster, which never closes an idle connection.
_PAUSE = 0.05  # Seconds between tries while no connection can be accepted.
# Seconds. A newer connection is not closed, since its request may not have been read yet.
_MIN_SILENCE = 0.25
_PROTOCOL = "spsearch.listener.protocol:Protocol"  # Older uvicorns take a class here, and not its name.


class Server(uvicorn.Server):
    """With too many connections, it closes the one that has been silent longest, unless it awaits an answer.

    uvicorn's own `limit_concurrency` would not do: it accepts every connection, and answers 503 while idle
    ones fill the limit. So uvicorn speaks HTTP and handles the shutdown, and this class does the accepting.
    """

    def __init__(
        self, app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None, capacity: int, grace: int
    ) -> None:
        config = uvicorn.Config(
            self._run_app,
            http=import_from_string(_PROTOCOL) if find_spec("httptools") else "h11",
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,  # It would show query strings.
            proxy_headers=False,
            server_header=False,
            date_header=False,
            timeout_keep_alive=_KEEP_ALIVE,
            timeout_graceful_shutdown=grace,
        )
        super().__init__(config)
        self._app, self._listener, self._tls, self._capacity = app, listener, tls, capacity
        self._open: dict[_Address, socket.socket] = {}
        self._silent_since: dict[_Address, float] = {}  # Oldest first, without those that await an answer.
        self._handshakes = set[asyncio.Task[None]]()

    async def main_loop(self) -> None:
        with self._listener:
            async with asyncio.TaskGroup() as tasks:
                accepting = tasks.create_task(self._accept())
                await super().main_loop()
                accepting.cancel()

    async def _run_app(self, scope: Scope, receive: Receive, send: Send) -> None:
        client = scope["client"]

        async def receive_and_note() -> Message:
            message = await receive()
            self._note_activity(client, awaits_answer=not message.get("more_body"))
            return message

        has_body = any(name in (b"content-length", b"transfer-encoding") for name, _ in scope["headers"])
        self._note_activity(client, awaits_answer=not has_body)
        try:
            await self._app(scope, receive_and_note, send)
        finally:
            self._note_activity(client, awaits_answer=False)

    async def _accept(self) -> None:
        self._listener.setblocking(False)
        while True:
            while not self._make_room():
                await asyncio.sleep(_PAUSE)
            try:
                connection, address = await asyncio.get_running_loop().sock_accept(self._listener)
            except OSError:  # Most likely the process is out of files for a moment.
                await asyncio.sleep(_PAUSE)
                continue
            self._open[address[:2]] = connection
            self._note_activity(address[:2], awaits_answer=False)
            self._handshakes.add(task := asyncio.create_task(self._connect(connection)))
            task.add_done_callback(self._handshakes.discard)
            await asyncio.sleep(0)  # This lets requests, closings and other workers in during a burst.

    async def _connect(self, connection: socket.socket) -> None:
        options = {"config": self.config, "server_state": self.server_state, "app_state": {}}
        protocol = partial(self.config.http_protocol_class, **options)
        with suppress(OSError):  # The client hung up, or failed the TLS handshake.
            # Without this option each answer would wait 40 ms for a delayed ACK.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().connect_accepted_socket(protocol, connection, ssl=self._tls)

    def _note_activity(self, client: _Address, *, awaits_answer: bool) -> None:
        self._silent_since.pop(client, None)
        if client in self._open and not awaits_answer:
            self._silent_since[client] = time.monotonic()

    def _make_room(self) -> bool:
        """Return whether another connection may be accepted. Until then it waits in the socket's backlog."""
        if len(self._open) >= self._capacity:
            for client in [client for client, each in self._open.items() if each.fileno() < 0]:
                del self._open[client]
                self._silent_since.pop(client, None)
        if len(self._open) < self._capacity:
            return True
        oldest = next(iter(self._silent_since), None)
        if oldest is None or time.monotonic() - self._silent_since[oldest] < _MIN_SILENCE:
            return False
        del self._silent_since[oldest]
        with suppress(OSError):
            self._open.pop(oldest).shutdown(socket.SHUT_RDWR)  # Its protocol sees that, and closes it.
        return True
