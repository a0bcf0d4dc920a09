"""An installed copy works from outside the checkout, scripts and templates included."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_indexes_and_searches(source, tmp_path, server_url, new_target):
    if source == "wheel":  # Built from the source distribution, as a release is.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site = tmp_path / "site"
    run(
        sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, package
    )

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import spsearch; print(spsearch.__file__)", **outside)
    assert list(site.glob("spsearch/evaluation/report/templates/*"))
    page = {path.name for path in ROOT.glob("spsearch/browse/page/*")}
    assert "index.html" in page and page == {path.name for path in site.glob("spsearch/browse/page/*")}
    command, target = site / "bin" / "spsearch", new_target(server_url)
    run(command, "index", target, ROOT / "docs" / "example.jsonl", **outside)
    assert (
        json.loads(run(command, "like", target, "--id", "rye", "--json", **outside))["hits"][0]["id"]
        == "spelt"
    )
