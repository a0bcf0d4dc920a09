"""One server process, from start to clean-up."""

import os
import re
import secrets
import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from spsearch.errors import Error, UsageError
from spsearch.node import home
from spsearch.node.account import prepare_data, server_account
from spsearch.node.assembly import assemble
from spsearch.node.loopback import HOST, free_ports, is_ready, require_free
from spsearch.node.recipes import DEFAULT_VERSION, recipe_for
from spsearch.node.security import ADMIN, secure
from spsearch.node.tools import find_java, missing_tools
from spsearch.node.watchdog import watched_folder

# A start takes about 10 s on two idle cores; the rest is room for a loaded machine.
_START_SECONDS = 300
_STOP_SECONDS = 30


class Node:
    """A real server on loopback, which ends with the process that started it.

    Without `port` it takes a free one. Without `data` its data lasts until `stop()`.
    `settings` are the server's own, with dotted keys. The version "secured" has OpenSearch's security
    plugin, and one such as "elasticsearch-9.1.5-secured" has Elasticsearch's security. The `url` of
    either holds the administrator's name and random password.
    """

    def __init__(
        self,
        version: str = DEFAULT_VERSION,
        *,
        port: int | None = None,
        data: str | os.PathLike[str] | None = None,
        heap: str = "1g",
        settings: Mapping[str, object] | None = None,
    ) -> None:
        if port is not None and not 1 <= port <= 65535:
            raise UsageError(f"There is no port {port}. Choose one from 1 to 65535.")
        for key, value in (settings or {}).items():
            if isinstance(value, Mapping):
                raise UsageError(f"The setting {key!r} is nested. Write each setting with a dotted key.")
            if re.fullmatch(r"(network|http|transport)\..*host|http\.port", key):
                raise UsageError(f"A node listens on {HOST} at its `port`. Remove the setting {key!r}.")
        self._version, self._recipe = version, recipe_for(version)
        self._port = port or free_ports(1)[0]
        self._data = None if data is None else Path(data).resolve()
        if self._data and self._recipe.secured:
            raise UsageError(
                "A secured node gets a new password at each start, so it keeps no data. Name no folder."
            )
        self._password = secrets.token_hex(12) if self._recipe.secured else None
        self._heap = heap
        self._settings = dict(settings or {})
        self._process: subprocess.Popen[bytes] | None = None
        self._home: Path | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def url(self) -> str:
        login = f"{ADMIN}:{self._password}@" if self._password else ""
        return f"http://{login}{HOST}:{self._port}"

    @property
    def pid(self) -> int | None:
        """The server's process id, or None if it is not running."""
        if self._process is None or self._process.poll() is not None:
            return None
        with suppress(OSError, ValueError):
            child = int((self._require_home() / home.PID_FILE).read_text())
            if os.getpgid(child) == self._group:  # Otherwise the file is left from an earlier start.
                return child
        return self._process.pid

    @property
    def snapshots(self) -> Path:
        """The folder that may hold snapshot repositories (`path.repo`)."""
        return Path(str(self._settings.get("path.repo") or self._require_home() / "snapshots"))

    def start(self) -> Self:
        """Start the server and wait until it is ready. After `kill()` it has the same port and data."""
        if self.pid is not None:
            return self
        first = self._home is None
        try:
            require_free(self._port)
            if first:
                self._prepare()
            self._launch()
            self._await_ready()
        except BaseException:
            self.kill()
            if first:
                self.stop()
            raise
        return self

    def wait(self) -> None:
        """Block while the server runs, and raise the reason if it ends."""
        if self._process:
            status = self._process.wait()
            # The JVM exits with 128 + N after a signal that it handles.
            signalled = status < 0 or status > 128
            cause = f"it got signal {abs(status) % 128}" if signalled else self._cause()
            raise Error(f"{self._recipe} stopped: {cause}. Start it again.")

    def kill(self) -> None:
        """End the server with SIGKILL, as a crash would, and keep its data."""
        if self._process and (pid := self.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
            self._process.wait()  # A launcher ends when its server does.

    def stop(self) -> None:
        """End the server and remove its temporary files."""
        try:
            # A clean shutdown is worth waiting for only if the data stays.
            if self._process and self._data:
                self._process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_STOP_SECONDS)
        finally:
            self.kill()
            self._process = self._home = None
            self._cleanup.close()

    def _require_home(self) -> Path:
        if self._home is None:
            raise UsageError("The node has not been started. Call start() first.")
        return self._home

    def _prepare(self) -> None:
        missing = missing_tools(self._version)
        if missing or (java := find_java(self._recipe)) is None:
            raise Error(
                f"Running {self._recipe} needs {' and '.join(missing)}. "
                "Install that, and put it on PATH (or, for Java, in JAVA_HOME)."
            )
        if self._data:
            prepare_data(self._data)
        assembled = assemble(self._recipe, java.path)
        folder, self._group = self._cleanup.enter_context(watched_folder())
        self._home = folder
        settings = {
            "cluster.routing.allocation.disk.threshold_enabled": False,
            "path.repo": str(self.snapshots),
            "transport.port": 0,
            **({} if "discovery.seed_hosts" in self._settings else {"discovery.type": "single-node"}),
            "node.name": folder.name,
            **self._recipe.settings,
            **(secure(self._recipe, folder, assembled, java.path, self._password) if self._password else {}),
            **self._settings,
            "network.host": HOST,
            "http.port": self._port,
            "path.data": str(self._data or folder / "data"),
        }
        home.populate(folder, assembled, self._recipe, settings)
        self._name = str(settings["node.name"])
        self._command, self._environment = home.launcher(folder, self._recipe, java, self._heap)

    def _launch(self) -> None:
        with (self._require_home() / "node.log").open("wb") as log:
            self._process = subprocess.Popen(
                self._command,
                cwd=self._home,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                process_group=self._group,
                **server_account(),
            )

    def _await_ready(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not is_ready(self.url, self._name):
            if self.pid is None:
                raise Error(
                    f"{self._recipe} stopped while starting: {self._cause()}. Fix that and try again."
                )
            if time.monotonic() > deadline:
                raise Error(
                    f"{self._recipe} was not ready after {_START_SECONDS} s: {self._cause()}. "
                    "Free some memory or CPU and try again."
                )
            time.sleep(0.1)

    def _cause(self) -> str:
        """The log's innermost exception or, if it has none, its last lines."""
        log = (self._require_home() / "node.log").read_text(errors="replace")
        causes = re.findall(
            r"^(?:Caused by: |Exception in thread \S+ )?[\w.$]+(?:Exception|Error): (.+)", log, re.M
        )
        return str(causes[-1] if causes else " ".join(log.splitlines()[-3:])).rstrip(".")
