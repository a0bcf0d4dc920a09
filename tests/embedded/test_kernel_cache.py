"""Compiled kernels are cached, but never stale, and a cache that cannot be written costs only time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spsearch

PROBE = """
from spsearch.embedded.kernels.compiling import kernel
from spsearch.measure.rounding import round_score

@kernel
def probe(score):
    return round_score(score)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, with one small kernel whose helper is in another file."""
    shutil.copytree(
        Path(spsearch.__file__).parent, tmp_path / "spsearch", ignore=shutil.ignore_patterns("*.nb?")
    )
    (tmp_path / "probe.py").write_text(PROBE)
    return tmp_path


def run(install, before="", **variables):
    """Return the kernel's result, and how often it was found in the cache."""
    script = f"{before}\nfrom probe import probe\nprint(probe(0.5), len(probe.stats.cache_hits))"
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, cwd=install, env=environment | variables, text=True).split()


def test_a_kernel_is_compiled_again_when_its_cache_is_unreadable_or_a_helper_changes(install):
    assert run(install) == ["0.5", "0"]
    (index,) = install.glob("__pycache__/probe*.nbi")
    index.write_bytes(index.read_bytes().replace(b"numba.core", b"numba.gone"))  # As after a rename.
    assert [run(install), run(install)] == [["0.5", "0"], ["0.5", "1"]]
    with (install / "spsearch/measure/rounding.py").open("a") as file:
        file.write("\ndef round_score(score):\n    return 2 * score\n")
    assert run(install) == ["1.0", "0"]


def test_kernels_run_where_no_folder_can_hold_a_cache(install):
    (install / "__pycache__").touch()  # A file in its place stops root too.
    assert run(install, HOME=os.devnull) == ["0.5", "0"]


def test_kernels_run_when_the_disk_is_too_full_for_the_cache(install):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run(install, full) == ["0.5", "0"]
