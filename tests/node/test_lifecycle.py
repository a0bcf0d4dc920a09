import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from spsearch.node import Node
from tests.support.rest import Rest
from tests.support.servers import require_tools
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def _tools():
    require_tools()


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def has_server(owner):
    try:
        return any("-Xmx1g" in child.cmdline() for child in owner.children())
    except psutil.Error:  # A short-lived child ended meanwhile.
        return False


@contextmanager
def node_command(temporary, *arguments):
    """`spsearch node` in a session of its own, like a job on a terminal."""
    port = Node().url.rpartition(":")[2]
    command = [sys.executable, "-m", "spsearch", "node", "--port", port, *arguments]
    environment = {**os.environ, "TMPDIR": str(temporary)}
    with psutil.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True
    ) as owner:
        try:
            yield owner
        finally:
            if owner.poll() is None:
                owner.kill()


def test_a_node_outlives_its_starting_thread_and_keeps_its_data_through_a_crash():
    node = Node(heap="256m")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(node.start).result()
    with node:
        rest, first, snapshots = Rest(node.url), psutil.Process(node.pid), node.snapshots
        assert first.uids().real != 0
        ports = rest("GET", "_nodes/http,transport")["nodes"].popitem()[1]
        bound = ports["http"]["bound_address"] + ports["transport"]["bound_address"]
        assert {address.rpartition(":")[0] for address in bound} == {"127.0.0.1"}
        rest("PUT", "notes/_doc/1", {"text": "kept"})

        node.kill()
        assert node.pid is None
        assert not alive(first)

        second = psutil.Process(node.start().pid)
        assert rest("GET", "notes/_doc/1")["_source"] == {"text": "kept"}
        rest("PUT", "_snapshot/backup", {"type": "fs", "settings": {"location": str(snapshots / "backup")}})
        assert rest("PUT", "_snapshot/backup/one?wait_for_completion")["snapshot"]["state"] == "SUCCESS"
    assert not alive(second)
    assert not snapshots.parent.exists()


def test_the_command_prints_a_working_url_and_keeps_its_data_after_sigterm(reachable):
    with node_command(reachable, "--data", reachable / "data") as owner:
        Rest(owner.stdout.readline().strip())("PUT", "notes")
        children = owner.children()
        owner.terminate()
        assert owner.wait(60) == 0
    assert children
    assert not any(map(alive, children))
    assert [path.name for path in reachable.iterdir()] == ["data"]
    assert list(reachable.glob("data/nodes/0/indices/*"))


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 0)])
def test_no_process_or_file_outlives_the_owner(reachable, ending, status):
    with node_command(reachable) as owner:
        eventually(lambda: has_server(owner) or owner.poll() is not None, seconds=300)
        children = owner.children()
        assert len(children) == 2  # The server and its watchdog.
        assert list(reachable.iterdir())
        os.killpg(owner.pid, ending)
        assert owner.wait(60) == status
    # Sooner than a server would die by itself of losing its folder.
    eventually(lambda: not any(map(alive, children)), seconds=5)
    eventually(lambda: not list(reachable.iterdir()), seconds=30)
