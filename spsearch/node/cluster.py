"""Several nodes on loopback that form one cluster."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from spsearch.errors import UsageError
from spsearch.node.account import let_server_read, let_server_write
from spsearch.node.loopback import HOST, free_ports
from spsearch.node.process import Node
from spsearch.node.recipes import DEFAULT_VERSION
from spsearch.node.watchdog import watched_folder


class Cluster:
    """A context manager for small nodes with temporary data and one snapshot folder.

    Each of `nodes` can be killed and started again. A node is ready once it has joined a majority.
    """

    def __init__(self, version: str = DEFAULT_VERSION, size: int = 3, *, heap: str = "512m") -> None:
        if size < 1:
            raise UsageError(f"A cluster cannot have {size} nodes. Choose 1 or more.")
        self._version, self._size, self._heap = version, size, heap
        self.nodes: list[Node] = []

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder, _ = stack.enter_context(watched_folder())
            snapshots = folder / "snapshots"
            snapshots.mkdir()
            let_server_write(snapshots)
            let_server_read(folder)
            ports = free_ports(2 * self._size)
            transport = {f"node-{i}": port for i, port in enumerate(ports[self._size :])}
            shared = {
                "cluster.name": folder.name,
                "discovery.seed_hosts": [f"{HOST}:{port}" for port in transport.values()],
                # The one spelling that every supported server accepts.
                "cluster.initial_master_nodes": list(transport),
                "path.repo": str(snapshots),
            }
            self.nodes = [
                Node(
                    self._version,
                    port=port,
                    heap=self._heap,
                    settings={**shared, "node.name": name, "transport.port": transport[name]},
                )
                for port, name in zip(ports[: self._size], transport, strict=True)
            ]
            for node in self.nodes:
                stack.callback(node.stop)
            # Together, because none is ready before a majority is up.
            with ThreadPoolExecutor(self._size) as pool:
                list(pool.map(Node.start, self.nodes))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
