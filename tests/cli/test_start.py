"""The short cut of `spsearch like` reads what typer would, and loads little."""

import subprocess
import sys
from pathlib import Path

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import spsearch
from spsearch.cli.documents import index
from spsearch.cli.like import like
from spsearch.cli.options import with_option_groups
from spsearch.cli.start import plain_arguments

COMMAND, SEEN, APP = with_option_groups(like), [], typer.Typer(add_completion=False)


def record(**arguments):
    SEEN.append(arguments)


record.__signature__, record.__annotations__ = COMMAND.__signature__, COMMAND.__annotations__
APP.command()(record)
FLAGS = [flag for parameter in typer.main.get_command(APP).params for flag in parameter.opts if "-" in flag]
VALUES = ["7", "0.5", "1.2.3", "-1", "1_0", "related", "nearest", "a b", "", "-", "--json", "é"]


@given(st.lists(st.tuples(st.sampled_from(FLAGS), st.sampled_from([None, *VALUES])), max_size=3))
def test_whatever_the_short_cut_accepts_typer_reads_alike(pairs):
    words = ["notes", *(word for pair in pairs for word in pair if word is not None)]
    if (quick := plain_arguments(COMMAND, words)) is not None:
        assert CliRunner().invoke(APP, words).exit_code == 0
        assert quick == SEEN[-1]


@pytest.mark.parametrize(
    "words", [["--help"], [], ["a", "b"], ["a", "-k"], ["a", "-k", "x"], ["a", "--what"]]
)
def test_the_rest_is_left_to_typer(words):
    assert plain_arguments(COMMAND, words) is None


def test_index_takes_the_short_cut_with_its_files():
    command = with_option_groups(index)
    given = plain_arguments(command, ["notes", "a.csv", "--prune", "b", "--exclude", "*.txt"])
    assert (given["target"], given["files"]) == ("notes", [Path("a.csv"), Path("b")])
    assert (given["prune"], given["keep_both"], given["exclude"]) == (True, False, ["*.txt"])
    assert plain_arguments(command, ["notes", "-"]) is plain_arguments(command, []) is None


def test_a_search_of_a_folder_loads_no_heavy_library(tmp_path):
    with spsearch.create(tmp_path / "notes") as index:
        index.add([{"id": "a", "text": "red fox"}, {"id": "b", "text": "red sea"}])
    words = ["-X", "importtime", "-m", "spsearch", "like", tmp_path / "notes", "--text", "fox", "-k", "3"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "red fox" in done.stdout
    assert "numpy" in loaded
    assert not loaded & {"numba", "scipy", "pydantic", "rich.console", "opensearchpy", "spsearch.readers"}
