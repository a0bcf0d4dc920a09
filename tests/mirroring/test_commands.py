"""`mirror`, `info` and `sync --watch`, as real processes."""

import json
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.metadata import version

import spsearch
from tests.mirroring.support import cut, only_reads
from tests.support.oracle import ids_of, random_texts
from tests.support.rest import run_cli
from tests.support.waiting import eventually

TEXTS = random_texts(40)


@contextmanager
def watching(target, log):
    command = [sys.executable, "-m", "spsearch", "sync", target, "--watch", "--interval", "0.1", "--json"]
    with log.open("w") as errors, subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as watcher:
        try:
            yield watcher
        finally:
            watcher.send_signal(signal.SIGTERM)
    assert watcher.returncode == 0
    assert "In step again." in log.read_text()


def test_a_mirrors_watcher_outlives_a_lost_connection_a_shortage_and_a_lost_index(site, tmp_path):
    site.make("-a", TEXTS)
    site.point("-a")
    made = run_cli("mirror", f"{site.proxy.url}/{site.name}", site.folder, "--text-field", "body")
    assert made.stdout.startswith("Mirrored 40 documents"), made.stderr
    info = run_cli("info", site.folder).stdout
    assert f"indices      {site.name}-a\nstate        ready\n" in info
    assert "attached" not in info

    mirror, log = site.open(), tmp_path / "log"
    site.proxy.intercept = cut
    with watching(site.folder, log) as watcher:
        eventually(lambda: "Cannot reach" in log.read_text())
        site.delete(["d1"], "-a")
        site.proxy.intercept = only_reads
        assert json.loads(watcher.stdout.readline()) == {"updated": 0, "recounted": False, "deleted": 1}
        usual = resource.prlimit(watcher.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(watcher.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
        # Before version 4, filelock leaves the opening to SQLite, which has words of its own.
        is_old = version("filelock").startswith("3.")
        said = ("Too many open files", *["unable to open database file"] * is_old)
        eventually(lambda: any(words in log.read_text() for words in said))
        resource.prlimit(watcher.pid, resource.RLIMIT_NOFILE, usual)
        site.rest("DELETE", f"{site.name}-a")
        eventually(lambda: "There is no index" in log.read_text())
        site.make("-b", {"1": "w1", "2": "w1 w2"})
        site.point("-b")
        eventually(lambda: len(mirror) == 2)


def test_an_attached_indexs_watcher_outlives_them_too(site, tmp_path):
    def finds_the_new_documents():
        with suppress(spsearch.Error), spsearch.open(site.target) as index:
            return not index.info().drift and ids_of(index.like(id="1")) == ["2"]

    site.make("-a", TEXTS)
    site.point("-a")
    spsearch.attach(site.target, "body").close()
    site.proxy.intercept, log = None, tmp_path / "log"
    try:
        with watching(site.through(site.proxy), log):
            eventually(lambda: "Watching" in log.read_text())
            site.proxy.intercept = cut
            eventually(lambda: "Cannot reach" in log.read_text())
            site.rest("DELETE", f"{site.name}-a")
            site.proxy.intercept = None
            eventually(lambda: "There is no index" in log.read_text())
            site.make("-b", {"1": "w1", "2": "w1 w2"})
            site.point("-b")
            eventually(finds_the_new_documents)
            eventually(lambda: "In step again." in log.read_text())
    finally:
        site.rest("DELETE", f"spsearch.{site.name}*?expand_wildcards=all")
