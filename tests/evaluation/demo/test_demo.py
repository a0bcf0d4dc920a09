import re
import shlex

import pytest

import spsearch
from spsearch.evaluation.demo import demonstration, docstrings
from tests.support.servers import require_tools


@pytest.fixture(autouse=True)
def smaller(monkeypatch, tmp_path_factory):
    some = [each for each in docstrings.documents() if each["label"] in ("optimize", "fft", "integrate")]
    monkeypatch.setattr(docstrings, "documents", lambda: iter(some))
    monkeypatch.setattr(demonstration, "QUERIES", 10)
    folder = str(tmp_path_factory.mktemp("cache") / "the demo")
    monkeypatch.setattr(demonstration, "own_folder", lambda: folder)


def figures(out):
    rows = re.findall(r"^(\S.*?) +(\d+\.\d) +(\d+\.\d)$", out, re.MULTILINE)
    assert all(float(kind) > 50 and float(linked) > 20 for _, kind, linked in rows)
    return [name for name, *_ in rows]


def assert_it_leaves_something_to_browse(out):
    *_, command, target = shlex.split(out.splitlines()[-1])
    with spsearch.open(target) as index:
        assert command == "browse" and index.like(id="optimize.curve_fit")


def test_the_links_are_taken_out_of_the_text():
    found = next(each for each in docstrings.documents() if each["id"] == "optimize.curve_fit")
    assert "optimize.least_squares" in found["see_also"]
    assert "See Also" not in found["text"] and "linregress" not in found["text"] and "Notes" in found["text"]


def test_the_demo_starts_a_node_compares_verifies_and_stops_it(cli):
    require_tools()
    code, out, err = cli("demo")
    assert code == 0, err
    assert figures(out)[:5] == ["Sp", "related", "learned", "more_like_this", "loosened more_like_this"]
    assert_it_leaves_something_to_browse(out)
    assert "✓ optimize.leastsq" in out and "not TREC's" in out and "Verified" in out
    with pytest.raises(spsearch.UnreachableError):
        spsearch.open(re.search(r"http://\S+/scipy", out)[0])


def test_without_java_it_says_so_and_uses_the_embedded_engine(cli, monkeypatch):
    monkeypatch.setattr("spsearch.node.missing_tools", lambda: ["Java 17"])
    code, out, err = cli("demo")
    assert code == 0, err
    assert "Java 17" in err and "embedded engine" in out and "Verified" in out
    assert figures(out) == ["Sp", "related", "learned", "whole-text BM25", "TF-IDF cosine"]
    assert_it_leaves_something_to_browse(out)


def test_it_runs_again_on_its_own_index_but_not_once_that_holds_more(cli, tmp_path):
    first = cli("demo", tmp_path / "demo")
    assert first[0] == 0 and cli("demo", tmp_path / "demo") == first
    with spsearch.open(tmp_path / "demo") as index:
        index.add([{"id": "optimize.curve_fit", "text": "mine"}])
    code, _, err = cli("demo", tmp_path / "demo")
    assert code == 1 and "not the demo's" in err
    with spsearch.open(tmp_path / "demo") as index:
        assert index.get("optimize.curve_fit")["text"] == "mine"


def test_it_leaves_a_folder_of_other_files_alone(cli, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert cli("demo", tmp_path)[0] == 1
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]
