"""An index that a release wrote opens whole, and goes on counting and reading as that release would."""

import json

import pytest

import spsearch
from spsearch.readers import Reader
from tests.promises import use_index
from tests.support.commands import run_in_process
from tests.support.rest import Rest

pytestmark = pytest.mark.filterwarnings("ignore:Replaced")


@pytest.fixture
def released(run_released, tmp_path):
    """Return a function that has a release take steps of use_index.py, and gives what it sees after each."""

    def run(format, *steps):
        done = run_released(use_index.__file__, tmp_path, *steps, format=format)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture(params=["folder", "server"])
def base(request, tmp_path):
    return request.getfixturevalue("server_url") if request.param == "server" else str(tmp_path)


@pytest.mark.parametrize("format", [1, 2])
def test_an_index_takes_changes_as_its_own_release_would(released, format, base, new_target, tmp_path):
    ours, theirs = new_target(base), new_target(base)
    made, _, changed = released(format, "make", ours, "make", theirs, "change", theirs)
    assert made["format"] == format
    assert use_index.run(tmp_path, "describe", ours) == made
    if format == 2:  # It remembers its files.
        with spsearch.open(ours) as index:
            assert index.load(Reader(tmp_path / "first")).unchanged == len(use_index.PAGES)

    found = use_index.run(tmp_path, "change", ours)
    assert released(format, "describe", ours) == [found]
    if format == 1:  # Front matter has been read into fields since format 2, though it counts as before.
        assert found["documents"]["menu.md"].pop("layout") == "post"
    assert found == changed

    copy, export = tmp_path / "copy", tmp_path / "export.jsonl"
    for arguments in ("export", ours, "-o", export), ("index", copy, export):
        assert run_in_process(*arguments).returncode == 0
    assert use_index.run(tmp_path, "change", copy)["scores"] == changed["scores"]


def test_a_new_index_counts_otherwise_and_no_release_misreads_it(
    released, run_released, base, new_target, tmp_path
):
    new, old = new_target(base), new_target(base)
    made, (before,) = use_index.run(tmp_path, "make", new), released(2, "make", old)
    assert made["format"] == 3
    assert all(now != then for now, then in zip(made["scores"], before["scores"], strict=True))
    for format in (1, 2):
        assert "format 3" in run_released(use_index.__file__, tmp_path, "describe", new, format=format).stderr


def test_counting_an_export_afresh_gives_the_terms_of_a_new_index(released, tmp_path):
    old, copy, export = (tmp_path / name for name in ("old", "copy", "export.jsonl"))
    released(2, "make", old)
    for arguments in ("export", old, "-o", export), ("index", copy, export, "--analyzer", "english"):
        assert run_in_process(*arguments).returncode == 0
    with spsearch.open(copy) as index:
        assert {hit.id for hit in index.like(text="brulee")} == {"first-0", "first-1", "menu.md"}


def test_a_mirror_with_an_analyzer_goes_on_counting_as_it_did(released, server_url, new_target, tmp_path):
    url = new_target(server_url)
    ours, theirs = (f"{url} {tmp_path / name}" for name in ("ours", "theirs"))

    def write(name):
        texts = {f"{name}-{number}": {"text": text} for number, text in enumerate(use_index.TEXTS)}
        Rest(server_url).load(url.rpartition("/")[2], texts)

    write("first")
    released(2, "mirror", ours)
    write("later")
    assert [use_index.run(tmp_path, "mirror", ours)] == released(2, "mirror", theirs)
