"""The guide for applications runs from top to bottom, and the bridge takes up what `learn` stores."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from itertools import permutations
from pathlib import Path

import pytest
import urllib3

import spsearch
from spsearch.bridge.fallback import Reason
from spsearch.cli.serve import Options
from tests.bridge.ranking.mirrored.support import like
from tests.bridge.support import ranked, scored, serve
from tests.support.tickets import FIELDS, tickets
from tests.support.waiting import eventually

GUIDE = (Path(__file__).resolve().parents[3] / "docs" / "guide-application.md").read_text()
ENV = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
MAPPING = {
    "title": {"type": "text"},
    "body": {"type": "text"},
    "created": {"type": "date"},
    "duplicate_of": {"type": "keyword"},
    "component": {"type": "keyword"},
}


@pytest.fixture
def index(default):
    """Tickets 0 and 1 report one fault, and so do 2 and 3."""
    documents = {
        str(n): {name: ticket[name] for name in MAPPING} | {"duplicate_of": str(n ^ 1)}
        for n, ticket in enumerate(tickets(40))
    }
    default.existing({}, {"properties": MAPPING})
    default.rest.load(default.name, documents)
    return default


def steps(index):
    """Yield each command, or Python program, with this test's index in the place of the guide's."""
    text = (
        GUIDE.replace("\\\n", "")
        .replace("http://localhost:9200", index.url)
        .replace("/tickets", f"/{index.name}")
    )
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        yield from code.splitlines() if language == "sh" else [shlex.join([sys.executable, "-c", code])]


def test_the_guide_runs(index, tmp_path):
    printed, bridge = {}, None
    with ExitStack() as running:
        for step in steps(index):
            words = shlex.split(step)
            if words[1] == "browse":
                with subprocess.Popen(
                    [*words, "--port", "0"], cwd=tmp_path, env=ENV, stdout=subprocess.PIPE, text=True
                ) as page:
                    try:
                        assert urllib3.request("GET", page.stdout.readline().strip()).status == 200
                    finally:
                        page.terminate()
                marks = (f"{a} 0 {b} {int(b == a ^ 1)}\n" for a, b in permutations(range(80), 2))
                (tmp_path / "tickets.qrels").write_text("".join(marks))  # This stands in for the marking.
            elif words[1] == "serve":
                bridge = running.enter_context(serve(*words[2:], cwd=tmp_path))
                printed.setdefault("serve", bridge.log)
            elif words[-1] == "&":
                running.callback(running.enter_context(subprocess.Popen(words[:-1], env=ENV)).kill)
            else:
                if words[1] == "attach":
                    running.close()
                command = step.replace("http://localhost:9201", bridge.url) if bridge else step
                command += " --queries 10" * (
                    words[1] == "compare"
                )  # It sends thousands of searches otherwise.
                done = subprocess.run(
                    ["sh", "-ec", command], cwd=tmp_path, env=ENV, capture_output=True, text=True
                )
                assert done.returncode == 0, f"{step}\n{done.stderr}"
                printed[
                    words[1]
                    if words[0] != "curl"
                    else re.search(r"ready|_search|metrics", step.replace("_spsearch", ""))[0]
                ] = done.stdout
        attached = bridge.search(index.name, {"query": like({"_id": "7"}, FIELDS)})
        with spsearch.open(index.target) as library:
            assert ranked(attached) == scored(library.like(id="7", measure="related"))

    assert f"{index.name} is ranked by learned" in printed["serve"]
    assert json.loads(printed["ready"]) == {"ready": True}
    headers, _, body = printed["_search"].partition("\n\n")
    assert "spsearch-plan: mirror" in headers and "warning" not in headers
    best = [id for id, _ in ranked(json.loads(body))[:5]]
    assert "6" in best and best == [line.split()[0] for line in printed["-c"].splitlines()]
    assert 'spsearch_searches_total{plan="mirror"} 1.0' in printed["metrics"]
    assert all(f"# TYPE {name} " in printed["metrics"] for name in re.findall(r"`(spsearch_\w+)`", GUIDE))


def test_the_guide_names_every_flag_and_reason():
    flags = (f"--{name.replace('_', '-')}" for name in Options.__annotations__)
    assert [word for word in (*flags, *Reason) if f"`{word}" not in GUIDE] == []


def test_a_later_learn_takes_effect_in_every_worker_without_a_restart(index, tmp_path):
    def every_worker_ranks_by(measure):
        body, wanted = {"query": like({"_id": "7"}, FIELDS)}, scored(folder.like(id="7", measure=measure))
        return all(
            ranked(bridge.search(index.name, body, headers={"connection": "close"})) == wanted
            for _ in range(10)
        )

    with (
        spsearch.mirror(index.target, tmp_path / "tickets", FIELDS, measure="related") as folder,
        serve(index.url, "--mirror-folder", folder.target, "--workers", 2) as bridge,
    ):
        eventually(lambda: every_worker_ranks_by("related"), 180)
        for signals in ["created"], ["created", "component"]:  # The second time, only the weights change.
            folder.learn(links_field="duplicate_of", signals=signals)
            assert folder.info().settings.measure == "learned"
            eventually(lambda: every_worker_ranks_by("learned"), 60)
            assert not every_worker_ranks_by("related")
