"""The fixtures of format 1 are what the released commit writes."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

from tests.promises.released import WRITER

FIXTURES = Path(__file__).parents[1] / "fixtures"
RANDOM = {"origin", "generation", "heartbeat", "marks"}


def folder_of(fixtures, scratch):
    """The database as SQL, since its bytes name SQLite's version, and every other file as it is."""
    with tarfile.open(fixtures / "embedded-format-1.tar.xz") as archive:
        files = {member.name: archive.extractfile(member).read() for member in archive}
    scratch.write_bytes(files.pop("index.sqlite"))
    with closing(sqlite3.connect(scratch)) as database:
        return files, list(database.iterdump()), database.execute("PRAGMA user_version").fetchone()


def indices_of(fixtures):
    def steady(values):
        return {name: type(value) if name in RANDOM else value for name, value in values.items()}

    return json.loads((fixtures / "server-format-1.json").read_text(), object_hook=steady)


def test_the_released_commit_writes_these_fixtures(run_released, server_url, tmp_path):
    done = run_released(WRITER, server_url, tmp_path)
    assert done.returncode == 0, done.stderr
    assert folder_of(tmp_path, tmp_path / "new") == folder_of(FIXTURES, tmp_path / "old")
    assert indices_of(tmp_path) == indices_of(FIXTURES)
