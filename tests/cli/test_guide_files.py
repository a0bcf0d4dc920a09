"""The guide to files runs from top to bottom, and prints what it shows."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import urllib3

import spsearch

GUIDE = Path(__file__).resolve().parents[2] / "docs" / "guide-files.md"


def rounded(text):
    return re.sub(r"(\.\d{4})\d+", r"\1", text)


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder in which the guide was followed, and each output that it shows beside the real one."""
    folder, outputs, printed = tmp_path_factory.mktemp("guide"), [], ""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    blocks = re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text(), re.DOTALL)
    assert {language for language, _ in blocks} == {"sh", "python", "text"}
    for language, code in blocks:
        if language == "text":
            outputs.append((code, printed))
        elif saved := re.match(r"# (\w+\.py)\n", code):
            (folder / saved[1]).write_text(code)
        else:
            command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed = done.stdout
    return folder, outputs


def test_the_guide_runs_and_prints_what_it_shows(followed):
    for shown, printed in followed[1]:
        assert rounded(printed).endswith(rounded(shown))


def test_no_index_of_the_guide_searches_by_sp(followed):
    for name in ("tickets", "pages"):
        with spsearch.open(followed[0] / name) as index:
            assert index.settings.measure == "related"


def test_the_service_finds_a_new_tickets_duplicates(followed):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [sys.executable, "-m", "uvicorn", "service:app", "--fd", str(listener.fileno())]
        with subprocess.Popen(command, cwd=followed[0], pass_fds=[listener.fileno()]) as service:
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}/similar"
                found = urllib3.request("GET", f"{url}?title=Projector+is+blue", timeout=120).json()
                assert {hit["id"] for hit in found[:2]} == {"12", "13"}
                assert urllib3.request("GET", url, timeout=120).json() == []
            finally:
                service.terminate()
