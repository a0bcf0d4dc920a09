"""The guide to files runs from top to bottom, and prints what it shows."""

import os
import re
import subprocess
import sys
from pathlib import Path

GUIDE = Path(__file__).resolve().parents[2] / "docs" / "guide-files.md"


def rounded(text):
    return re.sub(r"(\.\d{4})\d+", r"\1", text)


def test_the_guide_runs_and_prints_what_it_shows(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks, printed = re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text(), re.DOTALL), ""
    assert {language for language, _ in blocks} == {"sh", "python", "text"}
    for language, code in blocks:
        if language == "text":
            assert rounded(code) == rounded(printed)
            continue
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed = done.stdout
