"""Accepts connections, and keeps them from using up the files that the process may open."""

import asyncio
import socket
import ssl
import sys
from collections import OrderedDict
from collections.abc import Awaitable, Callable, MutableMapping
from contextlib import suppress
from functools import cache
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]
_Address = tuple[str, int]

_MOST_FILES = 65536
_SHARE = 3 / 8  # Of the open files. As many again may go to the cluster, and a quarter is left for mirrors.
_PAUSE = 0.05  # Seconds between tries while no connection can be accepted.


@cache
def capacity() -> int:
    """Raise this process's limit on open files where that is allowed, and return the most connections."""
    if sys.platform == "win32":
        return round(_MOST_FILES * _SHARE)
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
    try:
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    except (OSError, ValueError):
        wanted = soft
    return round(wanted * _SHARE)


class Connections:
    """When there are too many, the one that has been silent longest is closed, unless it awaits an answer.

    It wraps the ASGI application, to see which connections are active.
    """

    def __init__(self, app: App) -> None:
        self._app, self._most = app, capacity()
        self._open = OrderedDict[_Address, socket.socket]()  # The most recently active come last.
        self._awaiting_answer = set[_Address]()
        self._handshakes = set[asyncio.Task[None]]()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        client = scope["client"]

        async def receive_and_note() -> Message:
            message = await receive()
            self._note(client, awaits_answer=not message.get("more_body"))
            return message

        has_body = any(name in (b"content-length", b"transfer-encoding") for name, _ in scope["headers"])
        self._note(client, awaits_answer=not has_body)
        try:
            await self._app(scope, receive_and_note, send)
        finally:
            self._note(client, awaits_answer=False)

    async def accept(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None
    ) -> None:
        loop = asyncio.get_running_loop()

        async def connect(connection: socket.socket) -> None:
            with suppress(OSError):  # The client hung up, or failed the TLS handshake.
                # Without this option each answer would wait 40 ms for a delayed ACK.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await loop.connect_accepted_socket(protocol, connection, ssl=tls)

        listener.setblocking(False)
        while True:
            while not self._make_room():
                await asyncio.sleep(_PAUSE)
            try:
                connection, address = await loop.sock_accept(listener)
            except OSError:  # Most likely the process is out of files for a moment.
                await asyncio.sleep(_PAUSE)
                continue
            self._open.pop(address[:2], None)
            self._open[address[:2]] = connection
            self._handshakes.add(task := loop.create_task(connect(connection)))
            task.add_done_callback(self._handshakes.discard)
            await asyncio.sleep(0)  # This lets requests, closings and other workers in during a burst.

    def _note(self, client: _Address, *, awaits_answer: bool) -> None:
        if client in self._open:
            self._open.move_to_end(client)
        (self._awaiting_answer.add if awaits_answer else self._awaiting_answer.discard)(client)

    def _make_room(self) -> bool:
        if len(self._open) >= self._most:
            self._open = OrderedDict((key, each) for key, each in self._open.items() if each.fileno() >= 0)
        if len(self._open) < self._most:
            return True
        silent = next((client for client in self._open if client not in self._awaiting_answer), None)
        if silent:
            with suppress(OSError):
                self._open.pop(silent).shutdown(socket.SHUT_RDWR)  # Its protocol sees that, and closes it.
        return silent is not None
