"""What a folder promises: it is never taken over, it can be moved, and its derived files can be lost."""

import multiprocessing
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

import spsearch
from spsearch.embedded.storage import database, tables
from spsearch.errors import DamagedError
from tests.support.corpus import Exhaustive, generated, ranking

DOCUMENTS = generated(400)
EXAMPLE = {"t1": 2, "t5": 1, "t40": 1}
EXPECTED = Exhaustive(DOCUMENTS).top([EXAMPLE], 10)


@pytest.fixture
def folder(build):
    with build(DOCUMENTS) as index:
        return Path(index.target)


def segments(folder):
    return sorted(folder.glob("*.segment"))


def top(folder):
    with spsearch.open(folder) as index:
        return ranking(index.like(text=EXAMPLE))


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_a_missing_or_empty_folder_is_not_found_and_is_left_so(tmp_path):
    for target in (tmp_path / "missing", tmp_path):
        with pytest.raises(spsearch.NotFoundError, match=target.name):
            spsearch.open(target)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["file", "other files", "not sqlite", "other database"])
def test_what_is_not_ours_is_neither_opened_nor_touched(tmp_path, kind):
    file = tmp_path / ("notes.txt" if "file" in kind else "index.sqlite")
    execute(file, "CREATE TABLE state (x)") if kind == "other database" else file.write_text("mine " * 99)
    before = file.read_bytes()
    for act in (spsearch.open, spsearch.create):
        with pytest.raises(spsearch.StorageError, match=tmp_path.name):
            act(file if kind == "file" else tmp_path)
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_bytes() == before


def test_create_never_replaces_an_index(folder):
    with pytest.raises(spsearch.StorageError, match="already exists"):
        spsearch.create(folder)
    assert top(folder) == EXPECTED


def test_a_newer_format_is_refused_by_name(folder):
    execute(folder / "index.sqlite", f"PRAGMA user_version = {database.FORMAT + 1}")
    with pytest.raises(spsearch.StorageError, match=rf"has format {database.FORMAT + 1}.*Upgrade"):
        spsearch.open(folder)


def test_a_moved_folder_gives_the_same_results(folder, tmp_path):
    assert top(folder.rename(tmp_path / "é ?#%41 index")) == EXPECTED


def test_an_open_index_survives_a_change_of_directory(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    with spsearch.open(folder.name) as index:
        monkeypatch.chdir(folder)
        assert ranking(index.like(text=EXAMPLE)) == EXPECTED


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage", [Path.unlink, flip, lambda p: os.truncate(p, 0), lambda p: os.truncate(p, 999)]
)
def test_a_damaged_segment_is_rebuilt(folder, damage):
    (segment,) = segments(folder)
    whole = segment.read_bytes()
    damage(segment)
    assert top(folder) == EXPECTED
    assert [path.read_bytes() for path in segments(folder)] == [whole]


def test_a_damaged_database_is_reported(folder):
    os.truncate(folder / "index.sqlite", 40_000)
    with pytest.raises(DamagedError, match="damaged"):
        top(folder)


@pytest.mark.parametrize("lost", [False, True])
def test_a_read_only_folder_can_be_searched_and_refuses_writes(folder, lost):
    script = """
import os, sys, spsearch, spsearch.embedded
if os.getuid() == 0:  # Permissions do not bind root.
    os.setuid(65534)
index = spsearch.open(sys.argv[1])
print(*[hit.id for hit in index.like(text={"t1": 2, "t5": 1, "t40": 1})])
try:
    index.add({"id": "new", "text": "fox"})
except spsearch.StorageError as error:
    print(error)
"""
    if lost:
        segments(folder)[0].unlink()
    with tempfile.TemporaryDirectory() as place:
        shutil.copytree(folder, place, dirs_exist_ok=True)
        for path in (*Path(place).iterdir(), Path(place)):
            path.chmod(0o555)
        ids, refusal = subprocess.check_output([sys.executable, "-c", script, place], text=True).splitlines()
    assert ids.split() == [id for id, _ in EXPECTED]
    assert "read-only" in refusal


def test_a_few_changes_leave_the_segment_alone_and_many_replace_it(folder):
    before = segments(folder)
    with spsearch.open(folder) as index:
        index.add({"id": "new", "text": "zebra"})
        index.delete("d1")
        assert index.like(text="zebra")[0].id == "new"
        assert segments(folder) == before
        index.delete(document["id"] for document in DOCUMENTS)
        (after,) = segments(folder)
        assert b"zebra" in after.read_bytes()
        assert b"t40" not in after.read_bytes()
        assert index.verify().ok
    assert execute(folder / "index.sqlite", "SELECT count(DISTINCT key) FROM tags") == [(1,)]


def test_text_that_is_not_kept_is_nowhere_in_the_folder(build):
    words = ["zebras", "outran", "lazy", "hounds"]
    index = build([{"id": n, "text": " ".join(words)} for n in range(300)], keep_text=False)
    assert len(index.like(text="zebras")) == 10
    for path in Path(index.target).iterdir():
        letters = bytes(byte for byte in path.read_bytes() if chr(byte).isalpha())
        assert "".join(words).encode() not in letters


def test_a_binary_index_keeps_no_counts(build):
    index = build([{"id": n, "text": {"fox": 987_654_321}} for n in range(300)], binary=True, keep_text=False)
    for path in Path(index.target).iterdir():
        assert b"987654321" not in path.read_bytes()
        assert (987_654_321).to_bytes(4, "little") not in path.read_bytes()


def test_a_closed_index_says_so(build):
    index = build()
    index.close()
    with pytest.raises(spsearch.UsageError, match="closed"):
        index.like(text="fox")


def test_counts_that_add_up_past_the_limit_are_refused_and_harm_nothing(build):
    index = build([{"id": "a", "text": "fox"}])
    with pytest.raises(spsearch.InputError, match="2147483648"):
        index.add({"id": "b", "text": [{"fox": 2**31 - 1}, "fox"]})
    assert [hit.id for hit in index.like(text="fox")] == ["a"]


def test_packed_rows_give_what_plain_ones_do(tmp_path, monkeypatch):
    documents = [{"id": n, "text": f"red fox\nnumber{n % 7} é{n % 3}", "year": n % 2} for n in range(300)]
    with spsearch.create(tmp_path / "plain") as plain, spsearch.create(tmp_path / "packed") as packed:
        for index, plain_keys in ((plain, 1000), (packed, 100)):
            monkeypatch.setattr(tables, "PLAIN_KEYS", plain_keys)
            index.add(documents)
            index.add({"id": 200, "text": "grey sea", "year": 5})
            index.delete(201)
        assert list(packed.documents({"year": [0, 5]})) == list(plain.documents({"year": [0, 5]}))
        assert packed.like(id=250, k=300, explain=True) == plain.like(id=250, k=300, explain=True)
        assert packed.verify().ok
        execute(
            tmp_path / "packed" / "index.sqlite",
            "UPDATE documents SET document = substr(document, 1, 20) WHERE counts = x''",
        )
        assert packed.get(5) == plain.get(5)
        with pytest.raises(DamagedError, match="damaged"):
            packed.get(250)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE documents SET counts = CAST('[1]' AS BLOB)",
        "UPDATE documents SET counts = CAST('7' AS BLOB)",
        "UPDATE documents SET counts = CAST('[1,' AS BLOB)",
        "UPDATE documents SET terms = CAST(x'ff' AS TEXT)",
        "DROP TABLE documents",
        "DELETE FROM state",
    ],
)
def test_a_malformed_row_or_a_missing_table_is_proved_damage(build, statement):
    target = build([{"id": "a", "text": "red fox"}]).target
    execute(Path(target, "index.sqlite"), statement)
    for read in (lambda index: index.like(text="fox"), lambda index: list(index.engine.scan())):
        with pytest.raises(DamagedError), spsearch.open(target) as index:
            read(index)


def test_a_missing_database_is_proved_damage(folder):
    with spsearch.open(folder) as index, index.engine.database.reading():
        (folder / "index.sqlite").unlink()
        with pytest.raises(DamagedError):
            index.get("d1")
    with pytest.raises(DamagedError):
        spsearch.open(folder)


def test_info_says_that_an_open_folder_has_been_deleted(folder):
    with spsearch.open(folder) as index:
        index.like(text=EXAMPLE)
        shutil.rmtree(folder)
        with pytest.raises(spsearch.NotFoundError, match="no index at"):
            index.info()


@pytest.mark.parametrize("statements", range(6))
def test_a_folder_whose_creation_was_killed_can_be_created_again(tmp_path, statements):
    """The child process dies just before SQLite runs one more statement."""

    def create():
        connect, left = database.Database._connect, iter(range(2 * statements))

        def doomed(self):
            connection = connect(self)
            connection.set_trace_callback(
                lambda sql: (sql == "COMMIT" or next(left, None) is None) and os._exit(9)
            )
            return connection

        database.Database._connect = doomed
        spsearch.create(tmp_path, analyzer="english")

    (child := multiprocessing.get_context("fork").Process(target=create)).start()
    child.join()
    assert child.exitcode == 9
    assert (tmp_path / "index.sqlite").exists()
    with pytest.raises(spsearch.NotFoundError):
        spsearch.open(tmp_path)
    with spsearch.create(tmp_path) as index:
        index.add(DOCUMENTS)
    assert top(tmp_path) == EXPECTED


def test_of_two_creators_one_wins_and_keeps_its_documents(tmp_path, monkeypatch):
    with spsearch.create(tmp_path) as index:
        index.add(DOCUMENTS)
    with monkeypatch.context() as patch, pytest.raises(spsearch.StorageError, match="already exists"):
        patch.setattr(database.Database, "_is_vacant", lambda _: True)  # As it was a moment ago.
        spsearch.create(tmp_path)
    assert top(tmp_path) == EXPECTED
