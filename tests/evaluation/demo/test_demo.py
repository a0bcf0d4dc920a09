import re

import pytest

import spsearch
from spsearch.evaluation.demo import demonstration, docstrings
from tests.support.servers import require_tools


@pytest.fixture(autouse=True)
def smaller(monkeypatch):
    some = [each for each in docstrings.documents() if each["label"] in ("optimize", "fft", "integrate")]
    monkeypatch.setattr(docstrings, "documents", lambda: iter(some))
    monkeypatch.setattr(demonstration, "QUERIES", 10)


def figures(out):
    return {name: float(figure) for name, figure in re.findall(r"^(\S.*?) +(\d+\.\d)$", out, re.MULTILINE)}


def test_the_demo_starts_a_node_compares_verifies_and_stops_it(cli):
    require_tools()
    code, out, err = cli("demo")
    assert code == 0, err
    assert list(figures(out)) == ["Sp", "more_like_this", "whole-text BM25"]
    assert min(figures(out).values()) > 50
    assert "✓ optimize.leastsq" in out and "not TREC's" in out and "Verified" in out
    with pytest.raises(spsearch.UnreachableError):
        spsearch.open(re.search(r"http://\S+/scipy", out)[0])


def test_without_java_it_says_so_and_uses_the_embedded_engine(cli, monkeypatch):
    monkeypatch.setattr("spsearch.node.missing_tools", lambda: ["Java 17"])
    code, out, err = cli("demo")
    assert code == 0, err
    assert "Java 17" in err and "embedded engine" in out and "Verified" in out
    assert list(figures(out)) == ["Sp", "whole-text BM25"]
    assert min(figures(out).values()) > 50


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
