"""Runs Python on a released commit. As a command, it regenerates the fixtures of format 1:

python -m tests.promises.released SERVER_URL OUTPUT_FOLDER
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMITS = {1: "f60c7c7", 2: "1041748"}
"""The released commits, by the format that each one writes."""
ROOT = Path(__file__).resolve().parents[2]
WRITER = Path(__file__).with_name("write_format_1.py")


def check_out(commit, folder):
    """Return False if this copy of the project lacks the commit."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if not archive.returncode:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return not archive.returncode


def run(checkout, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if not check_out(COMMITS[1], folder):
            sys.exit(f"This copy lacks commit {COMMITS[1]}. Clone the project with its history.")
        done = run(folder, WRITER, sys.argv[1], Path(sys.argv[2]).resolve())
        sys.exit(done.stderr if done.returncode else 0)
