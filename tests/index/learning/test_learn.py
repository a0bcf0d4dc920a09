"""What `learn` reports, what it stores, and what it refuses."""

import io
import itertools
import json
import random

import pytest

import spsearch
from spsearch import InputError, NotFoundError, UsageError
from spsearch.index.learning.fields import _kind, for_questions
from spsearch.model.learned import Learned
from spsearch.relevance.questions import QuerySet
from tests.support.commands import run_in_process
from tests.support.tickets import scores, tickets


def run(*arguments):
    done = run_in_process(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_it_wins_on_held_out_examples_and_says_by_which_signals(taught):
    index, report = taught
    quality = {row.measure: row for row in report.quality}
    assert list(quality) == ["learned", "learned, without links", "sp", "hybrid", "related"]
    assert quality["learned"].score > 90 > 50 > quality["related"].score and quality["sp"].p < 0.001
    assert (report.adopted, index.settings.measure, report.metric) == (True, "learned", "nDCG@10")
    assert {signal.meaning for signal in report.signals[:4]} > {
        "is close in created",
        "has the same component",
        "has a close embedding",
    }
    assert index.settings.learned.title_field == "title" and index.info().format == 3


def test_the_cut_offs_are_what_duplicates_would_find(taught):
    index, report = taught
    assert report.cutoffs[0].flagged == 0 < report.cutoffs[-1].links_found
    for row in report.cutoffs:
        groups = index.duplicates(row.similarity)
        hits = index.neighbors(120, min_similarity=row.similarity, measure="related")
        found = [hit for id, result in hits for hit in result if hit.document["duplicate_of"] == id]
        assert (row.flagged, row.links_found, row.links) == (sum(map(len, groups)), len(found) // 2, 60)


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_labels_are_not_adopted(folder_of, seed):
    documents = tickets()
    labels = random.Random(seed).sample([each["topic"] for each in documents], len(documents))
    index = folder_of([each | {"topic": label} for each, label in zip(documents, labels, strict=True)])
    report = index.learn(label_field="topic", signals="created")
    assert (report.wins, report.stored, index.settings.measure, report.cutoffs) == (False, True, "sp", ())
    assert index.like(id="0-0", measure="learned")


def test_labels_in_a_field_called_title_are_not_taken_for_the_title(tmp_path):
    rng = random.Random(0)
    with spsearch.create(tmp_path, text_fields="body") as index:
        index.add(each | {"title": rng.choice(["alpha", "omega", "sigma"])} for each in tickets(20))
        assert not index.learn(label_field="title").wins
        assert index.settings.learned.title_field is None


def test_a_stored_signal_inside_the_field_of_answers_is_left_out_of_a_comparison():
    stored = Learned(title_field="category.name", fields={"category.id": "number", "category_size": "number"})
    chosen = for_questions(stored, QuerySet([], None, [], field="category"))
    assert (chosen.title_field, chosen.fields) == (None, {"category_size": "number"})


def test_weights_in_use_give_way_only_to_a_win(folder_of):
    rng = random.Random(0)
    index = folder_of([each | {"noise": f"n{rng.randrange(5)}"} for each in tickets()])
    assert index.learn(links_field="duplicate_of", signals="created").adopted
    before = index.settings.learned
    report = index.learn(label_field="noise")
    assert not report.stored and "keeps its present weights" in report.verdict
    assert (index.settings.measure, index.settings.learned) == ("learned", before)


def test_a_document_that_is_deleted_meanwhile_does_not_stop_it(folder_of):
    index, steps = folder_of(tickets(20)), itertools.count()
    report = index.learn(
        links_field="duplicate_of", signals="created", progress=lambda _: next(steps) or index.delete("3-0")
    )
    assert report.adopted and len(index) == 39


def test_a_dry_run_stores_nothing_and_the_measure_then_names_the_command(folder_of, tmp_path):
    index = folder_of()
    report = index.learn(links_field="duplicate_of", signals="created", dry_run=True)
    assert report.wins and not report.adopted and index.settings.learned is None
    for use in (
        lambda: index.like(id="0-0", measure="learned"),
        lambda: index.set_measure("learned"),
        lambda: spsearch.create(tmp_path / "new", measure="learned"),
    ):
        with pytest.raises(UsageError, match="spsearch learn"):
            use()


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda d: d if d["id"] < "11" else d | {"duplicate_of": None}, {}, InputError, "too few examples"),
        (lambda d: d | {"duplicate_of": "JIRA-1"}, {}, NotFoundError, "is the id of another document"),
        (
            lambda d: d | {"embedding": [1.0] * (2 + (d["id"] == "7-0"))},
            {"vector_field": "embedding"},
            InputError,
            "'7-0' has 3",
        ),
        (dict, {"vector_field": "component"}, NotFoundError, "array of numbers"),
        (dict, {"signals": ["craeted"]}, NotFoundError, "'craeted'"),
        (dict, {"title_field": "subject"}, NotFoundError, "'subject'"),
        (dict, {"signals": ["duplicate_of"]}, UsageError, "cannot be a signal"),
        (dict, {"links_field": None, "label_field": "title"}, UsageError, "give the answer away"),
        (dict, {"label_field": "topic"}, UsageError, "only one"),
        (dict, {"links_field": ["duplicate_of"]}, UsageError, "cannot name a field"),
        (dict, {"links_field": None}, UsageError, "Nothing says what is relevant"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(folder_of, change, options, error, message):
    index = folder_of(map(change, tickets()))
    with pytest.raises(error, match=message):
        index.learn(**{"links_field": "duplicate_of"} | options)
    assert (index.settings.measure, index.settings.learned) == ("sp", None)


def test_qrels_that_are_too_large_to_store_are_refused_and_a_dry_run_says_so(
    folder_of, tmp_path, monkeypatch
):
    monkeypatch.setattr("spsearch.index.learning.learn.MAX_STORED_LINKS", 1000)
    index, qrels = folder_of(tickets(10)), tmp_path / "many.qrels"
    links = [(each["id"], each["duplicate_of"]) for each in tickets(10)]
    links += [(links[0][0], f"gone-{number}") for number in range(1000)]
    qrels.write_text("".join(f"{example} 0 {hit} 1\n" for example, hit in links))
    with pytest.raises(InputError, match="at most 1,000 can be stored"):
        index.learn(qrels=qrels)
    assert index.settings.learned is None
    assert any("at most 1,000" in note for note in index.learn(qrels=qrels, dry_run=True).notes)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["3", "4.5", "-1e3"], "number"),
        (["20240131", "20240201"], "date"),
        (["2024-01-31T10:00:00Z", "5 March 2021", "2019-02-01", "1999-12", "n/a"], "date"),
        (["01/31/2024", "02/01/2024"], "date, month first"),
        (["office", "3", "2024-01-31"], "category"),
    ],
)
def test_a_signals_kind_comes_from_its_values(values, kind):
    assert _kind(set(values)) == kind


def test_with_marks_an_unmarked_candidate_is_unknown(folder_of, tmp_path):
    """Tickets of the same component are left unmarked, so they cannot count against that signal."""
    index, lines = folder_of(), []
    for example in tickets():
        same_topic = [each for each in tickets() if each["topic"] == example["topic"]]
        lines.append(f"{example['id']} 0 {example['duplicate_of']} 1")
        lines += [
            f"{example['id']} 0 {each['id']} 0"
            for each in same_topic
            if each["component"] != example["component"]
        ]
    (tmp_path / "marks.qrels").write_text("\n".join([*lines, "0-0 0 gone 1"]))
    report = index.learn(qrels=tmp_path / "marks.qrels", signals="component")
    assert report.quality[0].score > 99 and "'gone'" in report.notes[0]
    assert index.settings.learned.links["3-0"] == ["3-1"]


@pytest.mark.parametrize("unmarked", [None, 1e-30])
def test_marks_of_the_top_alone_do_not_bring_up_what_nobody_saw(folder_of, tmp_path, monkeypatch, unmarked):
    """Among the marked, the duplicate is the least like its example. So `related` seems upside down."""
    if unmarked:
        monkeypatch.setattr("spsearch.index.learning.fitting._UNMARKED", unmarked)
    index = folder_of(measure="related")
    pools = {id: [hit.id for hit in hits] for id, hits in index.neighbors(8)}
    lines = (f"{id} 0 {hit} {int(hit == pool[-1])}\n" for id, pool in pools.items() for hit in pool)
    (tmp_path / "marks.qrels").write_text("".join(lines))
    report = index.learn(qrels=tmp_path / "marks.qrels")
    assert not (unmarked and report.adopted)
    assert sum(hit.document["topic"] == "topic0" for hit in index.like(id="3-0")) >= 8


def test_the_commands_learn_explain_show_and_export_the_weights(folder_of, tmp_path, monkeypatch):
    target = folder_of().target
    printed = run("learn", target, "--links-field", "duplicate_of", "--signal", "created")
    assert all(
        words in printed for words in ("is close in created", "documents flagged", "now the index's measure")
    )
    assert "created distance" in run("info", target)
    assert json.loads(run("info", target, "--json"))["learned"]["weights"]["created distance"] < 0
    new = json.dumps({key: tickets()[0][key] for key in ("title", "body", "created")})
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(new.encode())))
    assert "is close in created" in run("like", target, "--document", "-", "--explain")

    run("export", target, "-o", tmp_path / "all.jsonl")
    run("index", tmp_path / "copy", tmp_path / "all.jsonl")
    with spsearch.open(target) as index, spsearch.open(tmp_path / "copy") as copy:
        assert copy.settings.measure == "learned"
        assert scores(copy.like(id="3-0")) == scores(index.like(id="3-0"))
