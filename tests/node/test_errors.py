import os
import shutil
import socket
import tempfile

import pytest

from spsearch.errors import Error, UsageError
from spsearch.node import Cluster, Node, missing_tools, tools
from tests.support.servers import require_tools


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"version": "8.1"}, "'8.1'. Choose 2.19.6 or 3.9.0"),
        ({"port": 70000}, "no port 70000"),
        ({"settings": {"http.bind_host": "localhost"}}, "Remove the setting 'http.bind_host'"),
        ({"settings": {"network": {"host": "localhost"}}}, "dotted key"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(UsageError, match=message):
        Node(**arguments)


def test_a_cluster_needs_a_node():
    with pytest.raises(UsageError, match="0 nodes"):
        Cluster(size=0)


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(Error, match=f"port {port} .*Choose another port"):
            Node(port=port).start()


@pytest.fixture
def bare_machine(monkeypatch, reachable):
    """No Java, no Maven and an empty cache. Returns a function that puts a shell script on PATH."""
    monkeypatch.setenv("PATH", str(reachable))
    monkeypatch.setenv("HOME", str(reachable))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setattr(tools, "_JVM_FOLDERS", ())

    def install(name, script):
        (reachable / name).write_text(f"#!/bin/sh\n{script}\n")
        (reachable / name).chmod(0o755)

    return install


def test_missing_tools_are_named(bare_machine):
    with pytest.raises(Error, match=r"needs Java 11 to 23 and Maven\. Install"):
        Node().start()


@pytest.mark.parametrize(
    ("java", "for_2", "for_3"),
    [
        ("1.8.0_412", ["Java 11 to 23"], ["Java 21 or later"]),
        ("17.0.15", [], ["Java 21 or later"]),
        ("21", [], []),
        ("25.0.1", ["Java 11 to 23"], []),
    ],
)
def test_each_server_wants_a_java_that_can_run_it(bare_machine, java, for_2, for_3):
    bare_machine("java", f"echo 'openjdk version \"{java}\"' >&2")
    bare_machine("mvn", "")
    assert (missing_tools("2"), missing_tools("3")) == (for_2, for_3)


def test_a_failed_fetch_gives_mavens_reason_and_caches_nothing(monkeypatch, tmp_path):
    require_tools()
    if not shutil.which("mvn"):
        pytest.skip("Maven is not installed")
    monkeypatch.setattr("spsearch.node.assembly.user_cache_path", lambda _: tmp_path / "cache")
    (tmp_path / ".m2").mkdir()
    (tmp_path / ".m2" / "settings.xml").write_text("<settings><offline>true</offline></settings>")
    monkeypatch.setenv("MAVEN_OPTS", f"-Duser.home={tmp_path} -XX:TieredStopAtLevel=1")
    with pytest.raises(Error, match=r"Maven could not fetch OpenSearch 2\.19\.6: .*offline"):
        Node().start()
    assert not [path for path in (tmp_path / "cache" / "servers").iterdir() if path.is_dir()]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"heap": "lots"}, "Invalid initial heap size: -Xmslots"),
        ({"settings": {"node.processors": "many"}}, r"many.*node\.processors"),
    ],
)
def test_death_at_start_gives_the_logs_cause_and_leaves_nothing(monkeypatch, reachable, arguments, cause):
    require_tools()
    monkeypatch.setattr(tempfile, "tempdir", str(reachable))
    with pytest.raises(Error, match=f"stopped while starting: .*{cause}"):
        Node(**arguments).start()
    assert not list(reachable.iterdir())


def test_a_file_is_no_data_folder(tmp_path):
    require_tools()
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(Error, match="Cannot keep data in"):
        Node(data=tmp_path / "notes").start()
    assert (tmp_path / "notes").read_text() == "mine"


def test_a_folder_with_files_is_not_taken_over(reachable):
    require_tools()
    folder = reachable / "mine"
    folder.mkdir()
    (folder / "notes").touch()
    folder.chmod(0o500)
    with pytest.raises(Error, match="cannot be written by"):
        Node(data=folder).start()
    assert (folder.stat().st_uid, folder.stat().st_mode & 0o777) == (os.geteuid(), 0o500)
