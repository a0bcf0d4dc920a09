"""Ports and readiness of a server on this machine."""

import os
import socket
from contextlib import ExitStack
from typing import Any

import urllib3

from spsearch.errors import Error

HOST = "127.0.0.1"


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise Error(
            f"Cannot listen on port {port} ({os.strerror(error.errno or 0)}). "
            "Choose another port, or stop the program that uses this one."
        ) from error


def is_ready(url: str, name: str) -> bool:
    """Whether the node of this name has joined its cluster, and every shard that can open has opened."""
    headers = urllib3.make_headers(basic_auth=urllib3.util.parse_url(url).auth) | {"connection": "close"}

    def get(path: str) -> Any:
        return urllib3.request("GET", url + path, headers=headers, timeout=5, retries=False).json()

    try:
        # Elastic's test distribution does not answer `GET /`.
        names = [node["name"] for node in get("/_nodes/_local/process")["nodes"].values()]
        if names != [name] or get("/_cluster/state/blocks?local")["blocks"].get("global"):
            return False
        health = get("/_cluster/health")
        work = ("initializing_shards", "number_of_in_flight_fetch", "number_of_pending_tasks")
        return health["status"] != "red" or not any(health[key] for key in work)
    except (urllib3.exceptions.HTTPError, ValueError, KeyError):
        return False
