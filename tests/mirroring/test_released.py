"""Folders that commit 1041748 wrote, or is still writing."""

import os
import subprocess
import sys
import threading

import pytest

from spsearch.bridge.mirrors.view import read_view
from spsearch.mirroring import locks
from spsearch.mirroring.folder import Folder
from tests.mirroring.support import BODY, assert_holds, shrink
from tests.promises.released import ROOT
from tests.support.oracle import random_texts

COMMIT = "1041748"
TEXTS = random_texts(60)
FIELDS = dict.fromkeys(("body", "notes", "never"), BODY["body"])
# For each line that it reads, it mirrors or catches up. After "hold" it stops in the middle of that.
SCRIPT = """
import sys, spsearch
for line in sys.stdin:
    url, folder, *hold = line.split()
    def progress(_):
        while hold:
            print(hold.pop(), flush=True)
            sys.stdin.readline()
    with spsearch.mirror(url, folder, ["body", "notes", "never"], progress=progress) as mirror:
        print(len(mirror), flush=True)
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Return a function that sends a line to the released code, and returns its answer."""
    checkout = tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT, "spsearch"], capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this copy of the project lacks {COMMIT}")
    subprocess.run(["tar", "-x", "-C", checkout], input=archive.stdout, check=True)
    environment, pipes = os.environ | {"PYTHONPATH": str(checkout)}, dict.fromkeys(("stdin", "stdout"), -1)
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT], cwd=checkout, env=environment, text=True, **pipes
    ) as old:

        def ask(*words):
            print(*words, file=old.stdin, flush=True)
            return old.stdout.readline().strip()

        yield ask


def filled(mirror):
    return {field for _, field in read_view(mirror.engine, None, None).filled}


def test_its_mirror_opens_whole_and_both_releases_can_sync_it_in_turn(site, released):
    site.make("-a", TEXTS, FIELDS, number_of_shards=2)
    site.point("-a")
    assert released(site.target, site.folder) == "60"
    mirror = site.open()
    assert_holds(mirror, TEXTS)
    assert mirror.info().mirror.state == "ready"
    assert mirror.sync().updated == 0 and filled(mirror) == {"body"}

    site.write({"noted": {"body": "", "notes": "w1"}}, "-a")
    site.delete(["d1"], "-a")
    assert released(site.target, site.folder, "hold") == "hold"
    assert "notes" in filled(mirror)
    threading.Timer(0.3, (stop := threading.Event()).set).start()
    with pytest.raises(locks.Stopped), locks.syncing(Folder(site.folder), stop):
        pass
    assert released() == "60"
    assert mirror.sync().updated == 0 and filled(mirror) == {"body", "notes"}

    more = random_texts(20, seed=1, prefix="s")
    shrink(site.rest, site.make("-source", more, FIELDS, number_of_shards=4), f"{site.name}-b")
    site.point("-a", "-b")
    assert mirror.sync().updated == 20
    assert_holds(mirror, site.texts() | {"noted": "w1"})
    assert [each.name for each in site.folder.glob("copy-*")] == ["copy-1"]


def test_what_it_read_through_a_search_pipeline_is_copied_again(site, released):
    rename = {"rename_field": {"field": "body", "target_field": "other"}}
    site.rest("PUT", f"_search/pipeline/{site.name}", {"response_processors": [rename]})
    site.make("", TEXTS, FIELDS, **{"search.default_pipeline": site.name})
    assert released(site.target, site.folder) == "60"
    mirror = site.open()
    assert not mirror.like(id="d1")
    mirror.sync()
    assert_holds(mirror, TEXTS)
