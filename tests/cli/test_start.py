"""The command line imports only the command that is called."""

import subprocess
import sys

import spsearch


def test_a_search_of_a_folder_loads_no_heavy_library(tmp_path):
    with spsearch.create(tmp_path / "notes") as index:
        index.add([{"id": "a", "text": "red fox"}, {"id": "b", "text": "red sea"}])
    words = ["-X", "importtime", "-m", "spsearch", "like", tmp_path / "notes", "--text", "fox", "-k", "3"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "red fox" in done.stdout
    assert "numpy" in loaded
    assert not loaded & {
        "numba",
        "scipy",
        "rich.console",
        "opensearchpy",
        "spsearch.readers",
        "spsearch.bridge",
        "spsearch.model.range_rewrite",
    }


def test_a_mistyped_command_gets_a_suggestion():
    done = subprocess.run([sys.executable, "-m", "spsearch", "lik"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "'like'" in done.stderr
