"""Searches go on while `related` is prepared again, while a snapshot is opened, and through a shortage."""

import os
import resource
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import spsearch
from spsearch.embedded.related.manager import ScorerManager
from spsearch.embedded.segments import refresher
from spsearch.errors import DamagedError
from tests.support.corpus import Exhaustive, generated, ranking
from tests.support.waiting import eventually

DOCUMENTS, UPDATES = generated(2600, longest=40), generated(400, seed=1, longest=40)
EXAMPLE = {"t3": 1, "t20": 2, "t41": 1, "t90": 1}
PATIENCE = 60


def related(index):
    return index.like(text=EXAMPLE, measure="related")


@contextmanager
def held(monkeypatch, owner, name):
    """Make calls of a function wait until the block ends. Yield an event that the first one sets."""
    entered, released, original = threading.Event(), threading.Event(), getattr(owner, name)

    def wait(*given, **more):
        entered.set()
        assert released.wait(PATIENCE), "A search waited for it."
        return original(*given, **more)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, wait)
        try:
            yield entered
        finally:
            released.set()


@pytest.fixture(scope="module")
def updated(tmp_path_factory):
    """The ranking that a fresh build gives after the updates."""
    with spsearch.create(tmp_path_factory.mktemp("fresh")) as index:
        index.add(DOCUMENTS + UPDATES)
        return [(id, pytest.approx(score, rel=1e-10)) for id, score in ranking(related(index))]


def test_a_full_pass_blocks_no_search_of_the_writer_or_a_reader(build, monkeypatch, updated):
    writer = build(DOCUMENTS, measure="related")
    with spsearch.open(writer.target) as reader, ThreadPoolExecutor(1) as pool:
        assert ranking(related(reader)) != updated
        with held(monkeypatch, ScorerManager, "_full_pass") as entered:
            adding = pool.submit(writer.add, UPDATES)
            assert entered.wait(PATIENCE)
            for index in (writer, reader):
                assert ranking(result := related(index)) == updated
                assert not result.exact
        adding.result()
        assert related(writer).exact
        eventually(lambda: related(reader).exact)
        assert ranking(related(reader)) == updated


def test_a_reader_makes_the_pass_itself_if_no_writer_does(build, updated):
    writer = build(DOCUMENTS)
    with spsearch.open(writer.target) as reader:
        related(reader)
        Path(writer.target, "related.npz").unlink()
        writer.add(UPDATES)
        eventually(lambda: related(reader).exact)
        assert ranking(related(reader)) == updated


def test_a_refreshed_index_answers_from_the_last_state_until_the_next_is_ready(build, monkeypatch, updated):
    writer, threads = build(DOCUMENTS, measure="related"), set(threading.enumerate())
    with spsearch.open(writer.target) as reader:
        before = related(reader)
        reader.engine.refresh()
        with held(monkeypatch, reader.engine._refresher, "_warm") as entered:
            assert entered.wait(PATIENCE)
            writer.add(UPDATES)
            writer.delete(hit.id for hit in before)
            with ThreadPoolExecutor(4) as pool:
                assert list(pool.map(related, [reader] * 8)) == [before] * 8
        eventually(lambda: ranking(related(reader)) == ranking(related(writer)))
        writer.add({"id": "new", "text": "zebra"})
        reader.engine.refresh()
        assert [hit.id for hit in reader.like(text="zebra")] == ["new"]
    eventually(lambda: set(threading.enumerate()) <= threads)


def test_a_refreshed_index_does_not_let_the_log_grow_for_ever(build, monkeypatch):
    monkeypatch.setattr(refresher, "_LONG_LOG", 40)
    monkeypatch.setattr(refresher, "_INTERVAL", 3600)  # So that a write falls between any two refreshes.
    index = build(measure="related")
    related(index)
    for number in range(100):
        index.engine.refresh()
        index.add({"id": number, "text": "fox"})
    assert Path(index.target, "index.sqlite-wal").stat().st_size < 80 * 16384


@contextmanager
def no_more_files():
    limits, taken = resource.getrlimit(resource.RLIMIT_NOFILE), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(limits[0], 1024), limits[1]))
    try:
        with suppress(OSError):
            while True:
                taken.append(os.open(os.devnull, os.O_RDONLY))
        yield
    finally:
        list(map(os.close, taken))
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_searches_and_writes_go_on_when_no_file_can_be_opened(build, compiled, updated):
    writer = build(DOCUMENTS, measure="related")
    expected = Exhaustive(DOCUMENTS + UPDATES).top([EXAMPLE], 10)
    with spsearch.open(writer.target) as reader, ThreadPoolExecutor(6) as pool:
        for measure in ("sp", "related"):
            reader.like_each([EXAMPLE, DOCUMENTS[1]["text"]], measure=measure)
        writer.add(UPDATES[:300])  # The reader has yet to open the segment that this writes.
        with no_more_files():
            writer.add(UPDATES[300:])
            found = list(pool.map(lambda _: ranking(reader.like(text=EXAMPLE, measure="sp")), range(30)))
            by_related = ranking(related(reader))
            with pytest.raises(spsearch.StorageError) as refusal:
                spsearch.open(writer.target)
    assert found == [expected] * 30
    assert by_related == updated
    assert not isinstance(refusal.value, DamagedError)


def test_an_open_index_sees_the_measure_that_another_handle_sets(build):
    index = build(DOCUMENTS[:5])
    with spsearch.open(index.target) as other:
        other.set_measure("related")
    eventually(lambda: index.settings.measure == "related")
