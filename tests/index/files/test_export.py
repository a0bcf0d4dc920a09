"""What went in comes out, and goes in again to the same scores."""

import json

import pytest

import spsearch
from spsearch.index.targets import create_with
from tests.support.commands import run_in_process
from tests.support.rest import Rest

DOCUMENTS = [
    {"key": "a", "title": "Bees swarm", "body": "<p>The <b>bees</b> swarm in May</p>", "year": 2021},
    {"key": "b", "title": "Hives", "body": "<p>Swarming bees leave the hives</p>", "year": 2023},
    {"key": "c", "title": "Honey", "body": {"honey": 3, "bees": 1}, "tags": ["food"]},
    {"key": "d", "title": "", "body": None},
]
FIELDS = {"text_fields": ["title", "body"], "id_field": "key"}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Run a command in this process, and return its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        done = run_in_process(*arguments)
        return done.returncode, done.stdout, done.stderr

    return command


def scores(index):
    return {id: {hit.id: pytest.approx(hit.score) for hit in hits} for id, hits in index.neighbors()}


def assert_reads_back(run, index, *, settings=True):
    assert run("export", index.target, "-o", "all.jsonl")[0] == 0
    code, _, messages = run("index", "copy", "all.jsonl")
    assert (code, messages) == (0, "")
    with spsearch.open("copy") as copy:
        assert scores(copy) == scores(index)
        assert any(scores(copy).values())
        if settings:
            assert copy.settings.to_json() == index.settings.to_json()
            assert list(copy.documents()) == list(index.documents())


@pytest.mark.parametrize(
    "options",
    [
        {"analyzer": "english", "text_fields": ["title^3", "body"], "measure": "related"},
        {"keep_text": False, "text_fields": ["title^3", "body"]},
        {"binary": True},
    ],
    ids=["weighted", "no text", "binary"],
)
def test_an_export_reads_back_to_the_same_scores(run, make_index, options):
    assert_reads_back(run, make_index(DOCUMENTS, **FIELDS | options))


def test_so_does_that_of_an_index_that_counts_markup(run):
    with create_with("old", spsearch.Settings(text_fields=("title", "body"), id_field="key")) as index:
        index.add(DOCUMENTS)
        assert index.settings.format == 1
        assert_reads_back(run, index)
    run("index", "afresh", "all.jsonl", "--analyzer", "standard")
    with spsearch.open("copy") as copy, spsearch.open("afresh") as afresh:
        assert (len(copy.like(text="p")), len(afresh.like(text="p"))) == (2, 0)


def test_so_does_that_of_an_attached_index(run, server_url, new_target):
    target = new_target(server_url)
    texts = {"a": "it's 3.5 o'clock", "b": "it's 3 or 5", "c": "o'clock 3.5 sharp"}
    Rest(server_url).load(target.rpartition("/")[2], {id: {"body": text} for id, text in texts.items()})
    with spsearch.attach(target, "body") as index:
        assert_reads_back(run, index, settings=False)


def test_a_mirror_gives_its_documents_and_refuses_changes(run, server_url, new_target, write):
    target = new_target(server_url)
    rows = {"a": {"body": "red fox", "sum": "1,200.5"}, "b": {"body": "red den", "sum": "90"}}
    Rest(server_url).load(target.rpartition("/")[2], rows)
    with spsearch.mirror(target, "mirror", "body") as index:
        assert json.loads(run("get", "mirror", "a")[1]) == rows["a"]
        assert [id for id, _ in index.documents({"sum": {"gt": 100}})] == ["a"]
        assert_reads_back(run, index, settings=False)
        for command in (
            ("index", "mirror", write("a.csv", "id,body\nc,sea\n")),
            ("delete", "mirror", "--where=sum=1"),
        ):
            code, _, messages = run(*command)
            assert code and "is a mirror" in messages
        assert len(index) == 2


def test_counts_without_text_are_refused_by_an_index_that_counts_otherwise(run, tmp_path):
    with spsearch.create(tmp_path / "bare", keep_text=False, **FIELDS) as index:
        index.add(DOCUMENTS)
        with spsearch.create(tmp_path / "stems", analyzer="english", **FIELDS) as other:
            with pytest.raises(spsearch.UsageError, match="counts in place of text"):
                other.add(index.export())
            assert len(other) == 0


def test_get_export_and_delete_by_a_filter(run, make_index):
    target = make_index(DOCUMENTS, **FIELDS).target
    assert [json.loads(line) for line in run("get", target, "c", "a")[1].splitlines()] == DOCUMENTS[2::-2]
    code, _, messages = run("get", target, "z")
    assert code == 1 and "no document 'z'" in messages
    assert json.loads(run("export", target, "--where", "year>2022")[1])["key"] == "b"
    assert "No document passes" in run("delete", target, "--where", "yaer<2022")[2]
    assert [run("delete", target, *more)[0] for more in ((), ("a", "--where", "year<2022"))] == [2, 2]
    deleted = run("delete", target, "--where", "year<2022", "--json")[1]
    assert json.loads(deleted) == {"deleted": 1, "documents": 3}
    for empty in ({}, {"year": {"all": []}}, {"year": {"not": []}}):
        with spsearch.open(target) as index, pytest.raises(spsearch.UsageError, match="every document"):
            index.delete_where(empty)


def test_the_command_says_what_has_gone_and_prunes_it(run, write):
    run("index", "trees", write("a.csv", "id,text\n1,oak\n2,ash\n"))
    _, said, messages = run("index", "trees", write("a.csv", "id,text\n1,oak\n"))
    assert "1 document that" in messages and "'2'" in messages and "--prune" in messages
    assert said == "Indexed 1 document. trees has 2.\n"
    assert run("index", "trees", "a.csv", "--prune")[1:] == (
        "Indexed 1 document (1 unchanged), pruned 1. trees has 1.\n",
        "",
    )


def test_the_measure_alone_can_be_set(run, write):
    run("index", "trees", write("a.csv", "id,text\n1,oak\n"))
    assert (run("index", "trees")[0], run("index", "trees", "--measure", "related")[0]) == (2, 0)
    with spsearch.open("trees") as index:
        assert index.settings.measure == "related"


def test_an_existing_index_is_not_advised_a_flag_that_it_would_refuse(run, write):
    run("index", "trees", write("a.csv", "id,text\n1,oak\n"))
    code, _, messages = run("index", "trees", write("b.csv", "id,body\n2,a tall ash tree\n"))
    assert code == 1 and "Rename body to text" in messages and "--text-field" not in messages


@pytest.mark.parametrize("command", [["index"], ["like"], []])
def test_help_shows_no_type_for_a_switch(run, command):
    assert "bool" not in run(*command, "--help")[1].lower()
