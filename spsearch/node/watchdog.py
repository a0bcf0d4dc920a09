"""A small process that cleans up after a node's owner, even one that got SIGKILL.

The watchdog leads the process group that the server joins. It polls its parent's id because the
alternatives fail: Linux's parent-death signal fires when the starting *thread* ends, and a pipe stays
open in the owner's forked children. This file is also the watchdog's script, so it imports no other.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def watched_folder() -> Iterator[tuple[Path, int]]:
    """A private temporary folder and a process group, neither of which outlives this process."""
    folder = Path(tempfile.mkdtemp(prefix="spsearch-node-")).resolve()
    watchdog = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, str(os.getpid()), folder],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )
    try:
        yield folder, watchdog.pid
    finally:
        os.killpg(watchdog.pid, signal.SIGKILL)  # The watchdog, and any child that a launcher left behind.
        watchdog.wait()
        shutil.rmtree(folder, ignore_errors=True)


def _watch(owner: int, folder: str) -> None:
    while os.getppid() == owner:
        time.sleep(0.2)
    group = os.getpid()
    if os.fork():
        os.wait()
        return
    os.setsid()  # This child leaves the group, so that it survives to remove the folder.
    os.killpg(group, signal.SIGKILL)
    time.sleep(0.5)  # The server's last writes must land before the folder goes.
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), sys.argv[2])
