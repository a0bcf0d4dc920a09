"""Writers that die, run out of disk, or meet readers and each other."""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import spsearch
from spsearch.embedded.storage import database
from spsearch.measure.sp import score
from spsearch.model.learned import Learned
from tests.support.corpus import Exhaustive, generated, ranking

BATCH = 150  # Every second batch causes a merge.
WRITER = f"""
import itertools, sys, spsearch
from tests.support.corpus import generated
index = spsearch.open(sys.argv[1])
exec(sys.argv[3])
try:
    for batch in itertools.count():
        index.add(generated({BATCH}, batch, prefix=f"{{sys.argv[2]}}{{batch}}-"))
        print(batch, flush=True)
except spsearch.StorageError as error:
    sys.exit(str(error))
"""


@contextmanager
def writer(index, name="w", setup=""):
    """A process that adds batch after batch, and prints the number of each that was acknowledged."""
    command = [sys.executable, "-c", WRITER, index.target, name, setup]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_whole(target, acknowledged):
    with spsearch.open(target) as index:
        stored = dict(index.documents())
        for name, batch in acknowledged:
            assert all(
                stored[d["id"]] == d for d in generated(BATCH, int(batch), prefix=f"{name}{int(batch)}-")
            )
        assert len(stored) % BATCH == 0
        assert ranking(index.like(text="t2 t9")) == Exhaustive(stored.values()).top([{"t2": 1, "t9": 1}], 10)
        index.add(generated(300, prefix="after"))
        assert index.verify(2).ok
        assert len(list(Path(target).glob("*.segment"))) == 1


def test_writers_killed_at_any_moment_lose_nothing_acknowledged(build):
    index, acknowledged = build(), []
    for turn in range(3):
        with writer(index, f"a{turn}") as first, writer(index, f"b{turn}") as second:
            acknowledged += [(f"a{turn}", first.stdout.readline()), (f"b{turn}", second.stdout.readline())]
            time.sleep(0.03 * turn)
            for name, process in (("a", first), ("b", second)):
                process.kill()
                acknowledged += [(f"{name}{turn}", line) for line in process.stdout]
    assert_whole(index.target, acknowledged)


@pytest.mark.parametrize(
    "step", ["pathlib.Path.replace", "tables.record_merge", "segment_file.remove_all_but"]
)
def test_a_writer_killed_in_a_merge_loses_nothing(build, step):
    setup = f"""
import os, pathlib
from spsearch.embedded.segments import segment_file
from spsearch.embedded.storage import tables
original = {step}
{step} = lambda *given: ({"None" if "replace" in step else "original(*given)"}, os.kill(os.getpid(), 9))
"""
    index = build(generated(2 * BATCH))
    with writer(index, setup=setup) as process:
        acknowledged = [("w", line) for line in process.stdout]
        assert process.wait() == -signal.SIGKILL
    assert acknowledged
    assert_whole(index.target, acknowledged)


def test_a_full_disk_is_reported_and_loses_nothing(build):
    with build() as index:
        setup = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))"
    with writer(index, setup=setup) as process:
        output, error = process.communicate()
    assert "space" in error
    assert "damaged" not in error
    assert "Traceback" not in error
    assert output
    assert_whole(index.target, [("w", line) for line in output.split()])


def test_a_segment_that_cannot_be_saved_costs_only_speed(build, caplog):
    index, documents = build(), generated(400)
    (Path(index.target) / "partial.segment").mkdir()
    assert index.add(documents) == 400
    assert "could not be saved" in caplog.text
    assert ranking(index.like(text="t2")) == Exhaustive(documents).top([{"t2": 1}], 10)


def test_readers_see_whole_batches_while_another_process_writes(build, compiled):
    index = build([{"id": "probe", "text": "probe"}])
    index.like(text="probe")

    def read(_):
        sizes = []
        while len(set(sizes)) < 6:
            (ranked,) = index.engine.search([index.plan(text="t0 t7 probe", explain=True)])
            assert process.poll() is None
            assert ranked.statistics.documents % BATCH == 1
            for match in ranked.matches:
                assert match.score == score(ranked.statistics, [{"t0": 1, "t7": 1, "probe": 1}], match.vector)
            sizes.append(ranked.statistics.documents)
        return sizes

    with writer(index) as process, ThreadPoolExecutor(3) as pool:
        for sizes in pool.map(read, range(3)):
            assert sizes == sorted(sizes)


def test_threads_that_share_an_index_read_their_own_writes(build):
    index, start = build(), threading.Barrier(4)

    def work(name):
        start.wait()
        for turn in range(8):
            index.add([*generated(20, turn, prefix=f"{name}{turn}-"), {"id": name, "text": f"{name}{turn}"}])
            assert [hit.id for hit in index.like(text=f"{name}{turn} {name}{turn - 1}")] == [name]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, "abcd"))
    assert len(index) == 4 * (8 * 20 + 1)
    assert index.verify(2).ok


def test_a_second_writer_is_refused_in_the_end_while_readers_go_on(build, monkeypatch):
    monkeypatch.setattr(database, "WRITER_WAIT", 0.05)
    index = build([{"id": "a", "text": "fox"}])
    with closing(sqlite3.connect(Path(index.target) / "index.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert index.like(text="fox")[0].id == "a"
        with pytest.raises(spsearch.StorageError, match="being written by another") as refusal:
            index.add({"id": "b", "text": "fox"})
    assert type(refusal.value) is spsearch.StorageError
    assert index.add({"id": "b", "text": "fox"}) == 1


def test_setting_the_measure_keeps_weights_that_were_learned_while_it_waited(build, monkeypatch):
    index, learned = build(), Learned({"related": 1.0})
    writing = index.engine.database.writing

    def after_another_writer():
        with spsearch.open(index.target) as other:
            other.engine.set_measure("learned", learned)
        return writing()

    monkeypatch.setattr(index.engine.database, "writing", after_another_writer)
    index.engine.set_measure("related")
    with spsearch.open(index.target) as again:
        assert (again.settings.measure, again.settings.learned) == ("related", learned)


def test_an_index_can_be_fed_from_its_own_documents(build):
    index = build(generated(50))
    assert index.add({**document, "id": f"z{id}"} for id, document in index.documents()) == 50
    assert len(index) == 100
