"""Only proved damage makes a new copy, all of it heals, and the settings outlive every new copy."""

import resource
import shutil
import sqlite3
from contextlib import closing

import pytest

import spsearch
from benchmarks.faults import DAMAGE, damage
from spsearch.bridge.mirrors.view import read_view
from spsearch.embedded.storage import database
from spsearch.model.learned import Learned
from tests.mirroring.support import BODY, assert_holds
from tests.support.oracle import random_texts

TEXTS = random_texts(40)
LEARNED = Learned({"related": 1.0}, title_field="title", fields={"meta.year": "number"})


def copies(site):
    return sorted(each.name for each in site.folder.glob("copy-*"))


def with_sql(site, statement):
    with closing(sqlite3.connect(site.folder / "copy-1" / database.FILE)) as connection, connection:
        connection.execute(statement)


DAMAGE_BY_SQL = {
    "missing table": "DROP TABLE mirror_entries",
    "broken description": "UPDATE mirror_indices SET description = x'00'",
}


@pytest.mark.parametrize("kind", [*DAMAGE, *DAMAGE_BY_SQL])
def test_a_sync_heals_damage_and_keeps_the_settings(site, kind):
    site.make(texts=TEXTS)
    with site.mirror("body^1", measure="related") as mirror:
        mirror.engine.set_measure("related", LEARNED)
    with_sql(site, DAMAGE_BY_SQL[kind]) if kind in DAMAGE_BY_SQL else damage(site.folder, kind)
    mirror = site.open()
    assert mirror.sync().updated == (0 if kind == "overwritten lock" else len(TEXTS))
    assert_holds(mirror, TEXTS)
    assert (mirror.settings.measure, mirror.settings.learned) == ("related", LEARNED)
    assert len(copies(site)) == 1


BROKEN_ROW = "UPDATE documents SET document = x'00', counts = x'' WHERE id = CAST('d1' AS BLOB)"


@pytest.mark.parametrize(
    ("statement", "read"),
    [
        (BROKEN_ROW, lambda index: index.like(id="d1")),
        (BROKEN_ROW, lambda index: list(index.engine.scan_fields(["body"]))),
        ("ALTER TABLE tags RENAME TO lost", lambda index: index.engine.columns.values("n")),
    ],
    ids=["search", "scan", "column"],
)
def test_damage_that_only_a_reader_meets_is_healed_by_another_process(site, statement, read):
    site.make(texts=TEXTS)
    follower = site.mirror()
    with_sql(site, statement)
    assert follower.sync().updated == 0
    reader = site.open()
    with pytest.raises(spsearch.StorageError, match="Run spsearch sync"):
        read(reader)
    assert follower.sync().updated == len(TEXTS)
    assert_holds(reader, TEXTS)


def test_spare_settings_of_another_shape_are_saved_again(site):
    site.make(texts={"1": "w1"})
    mirror, spare = site.mirror(), site.folder / "settings.json"
    sound = spare.read_text()
    spare.write_text("0")
    mirror.sync()
    assert spare.read_text() == sound


def test_a_copy_that_is_deleted_while_open_is_made_again(site):
    site.make(texts=TEXTS)
    mirror = site.mirror()
    shutil.rmtree(site.folder / "copy-1")
    mirror.sync()
    assert_holds(site.open(), TEXTS)


@pytest.mark.parametrize("content", [None, "{"])
def test_mirroring_again_repairs_the_pointer_and_keeps_the_settings(site, content):
    site.make(texts=TEXTS)
    site.mirror(measure="related").close()
    pointer = site.folder / "mirror.json"
    pointer.unlink() if content is None else pointer.write_text(content)
    assert site.mirror().settings.measure == "related" and copies(site) == ["copy-1"]
    assert_holds(site.open(), TEXTS)


def test_a_damaged_next_copy_is_replaced_and_the_current_one_is_kept(site):
    site.make("-a", TEXTS)
    site.make("-b", other := random_texts(20, seed=1))
    site.point("-a")
    mirror, reader, sizes = site.mirror(), site.open(), set()
    (site.folder / "copy-2").mkdir()
    (site.folder / "copy-2" / database.FILE).write_bytes(b"damaged" * 1000)
    site.point("-b")
    mirror.sync(progress=lambda _: sizes.add(len(reader)))
    assert sizes == {len(TEXTS)}
    assert_holds(reader, other)


def test_a_busy_database_loses_nothing(site, monkeypatch):
    monkeypatch.setattr(database, "WRITER_WAIT", 0.05)
    site.make(texts=TEXTS)
    mirror = site.mirror()
    site.write({"new": "w1"})
    with closing(sqlite3.connect(site.folder / "copy-1" / database.FILE)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(spsearch.StorageError, match="being written by another"):
            mirror.sync()
        assert_holds(mirror, TEXTS)
    assert mirror.sync().updated == 1 and copies(site) == ["copy-1"]


def test_a_mirror_answers_while_no_file_can_be_opened(site):
    site.make(texts=TEXTS)
    mirror = site.mirror()
    before, usual = mirror.like(id="d1"), resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, usual[1]))  # With 0, the proxy could not even poll.
    try:
        with pytest.raises(spsearch.StorageError):
            mirror.sync()
        meanwhile = mirror.like(id="d1")
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, usual)
    assert meanwhile == before
    assert mirror.sync().updated == 0 and copies(site) == ["copy-1"]


def test_weights_that_are_stored_during_a_rebuild_outlive_it(site):
    site.make("-a", TEXTS)
    site.make("-b", {"1": "w1"})
    site.point("-a")
    mirror, other = site.mirror(), site.open()
    site.point("-b")
    mirror.sync(progress=lambda _: other.engine.set_measure("related", LEARNED))
    assert (len(mirror), mirror.settings.measure, site.open().settings.learned) == (1, "related", LEARNED)


@pytest.mark.parametrize("keep_text", [True, False])
def test_a_mirror_copies_again_for_the_fields_that_signals_read(site, keep_text):
    """A binary field is dropped as an embedding is, and needs no plugin."""
    document = {"body": "w1", "title": "A", "meta": {"year": 2020}, "scan": "AAAA", "other": "AAAA"}
    fields = BODY | {"scan": {"type": "binary"}, "other": {"type": "binary"}}
    a, b = site.make("-a", {"1": document, "2": "w1"}, fields), site.make("-b", {"1": "w2"}, fields)
    engine = site.mirror(name=f"{a},{b}", keep_text=keep_text).engine
    learned = Learned({"related": 1.0}, "title", vector_field="scan", fields={"meta.year": "number"})
    assert engine.lacking(learned.signal_fields) == (
        ["scan"] if keep_text else ["meta.year", "scan", "title"]
    )
    assert dict(engine.scan_fields(["scan"])) == {f"1@@{a}": {"scan": "AAAA"}, "2": {}, f"1@@{b}": {}}

    site.open().engine.set_measure("sp", learned)
    assert read_view(engine, None, None).lacks_signals
    assert [engine.sync().updated for _ in range(2)] == [3, 0]
    assert not engine.lacking(learned.signal_fields) and engine.lacking(["other"]) == ["other"]
    kept = {"body": "w1", "meta": {"year": 2020}} if keep_text else {"meta.year": 2020}
    assert engine.get([f"1@@{a}"])[f"1@@{a}"].document == kept | {"title": "A", "scan": "AAAA"}
