"""The README's examples run, and the docs name what exists."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.rest import Rest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set up, or run until stopped. Each has tests of its own, and the test's server stands in for `node`.
NOT_RUN = ("make ", "pip ", "spsearch node", "spsearch serve")


def test_the_readmes_examples_run_and_print_what_it_shows(server_url, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    readme = (ROOT / "README.md").read_text().replace("http://localhost:9200", server_url)
    blocks, printed = re.findall(r"```(\w+)\n(.*?)```", readme, re.DOTALL), ""
    assert {"sh", "python", "text"} == {language for language, _ in blocks}
    rest = Rest(server_url)
    examples = map(json.loads, (ROOT / "docs" / "example.jsonl").read_text().splitlines() * 4)
    rest.load(
        "articles", {i: {"body": d["text"], "see_also": (i + 7) % 32 + 1} for i, d in enumerate(examples, 1)}
    )
    try:
        for language, code in blocks:
            if language == "text":
                assert set(code.splitlines()) <= set(printed.splitlines())
                continue
            code = "\n".join(line for line in code.splitlines() if not line.startswith(NOT_RUN))
            command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
            printed = done.stdout.decode()
    finally:
        rest.drop("articles")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """A link inside code is an example of a page's own."""
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text()))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text()
    table = page[page.index("| in `spsearch/`") : page.index("Beside the package")]
    folders = {path.parent.name for path in (ROOT / "spsearch").glob("*/__init__.py")}
    assert set(re.findall(r"`(\w+)/`", table)) == folders | {"spsearch"}
