"""neighbors, duplicates and classify, on every engine."""

import csv
import json

import pytest

import spsearch
from spsearch import Classification
from tests.support.commands import run_in_process
from tests.support.corpus import generated

NEWS = [
    {"id": "s1", "text": "striker scores late goal", "label": "sport", "year": 2020},
    {"id": "s2", "text": "keeper saves late goal", "label": "sport", "year": 2021},
    {"id": "s3", "text": "striker and keeper injured", "label": "sport", "year": 2021},
    {"id": "m1", "text": "bank raises rates", "label": "money", "year": 2021},
    {"id": "m2", "text": "bank cuts rates late", "label": "money", "year": 2020},
    {"id": "u1", "text": "bank raises rates again", "year": 2021},
    {"id": "u2", "text": "bank raises rates twice", "label": "", "year": 2021},
    {"id": "blank", "text": ""},
]


def words(first, end):
    return " ".join(f"w{n}" for n in range(first, end))


def ids(groups):
    return [[member.id for member in group] for group in groups]


def test_neighbors_are_each_documents_own_top_k(make_index):
    documents, done = generated(270, longest=8), []
    index = make_index(documents)
    found = dict(index.neighbors(3, progress=done.append))
    assert list(found) == sorted(document["id"] for document in documents)
    for id in list(found)[::18]:
        assert found[id] == index.like(id=id, k=3)
    assert done == [256, 14]


def test_a_filter_limits_both_the_documents_and_their_neighbors(make_index):
    found = make_index(NEWS).neighbors(where={"year": 2020})
    assert {id: [hit.id for hit in hits] for id, hits in found} == {"m2": ["s1"], "s1": ["m2"]}


def test_duplicates_are_chained_into_groups(make_index):
    texts = {"a": words(0, 20), "b": words(2, 22), "c": words(4, 24), "x": "red fox", "y": "fox red"}
    index = make_index(texts | {"other": "red sea", "blank1": "", "blank2": ""})
    assert "c" not in [hit.id for hit in index.like(id="a", min_similarity=0.6)]
    groups = index.duplicates(0.6)
    assert ids(groups) == [["a", "b", "c"], ["x", "y"]]
    assert groups[0][0].closest == "b"
    assert groups[0][0].similarity == max(index.like(id=id)[0].similarity for id in "ab")
    assert index.duplicates(1) == [(spsearch.Duplicate("x", "y", 1.0), spsearch.Duplicate("y", "x", 1.0))]


def test_large_groups_are_joined_through_hits_beyond_the_first_few(make_index):
    texts = {
        f"{name}{n:02}": text for name, text in (("a", words(0, 20)), ("b", words(1, 21))) for n in range(70)
    }
    index = make_index(texts | {f"other{n}": f"only{n}" for n in range(200)})
    assert ids(index.duplicates(0.6)) == [sorted(texts)]
    assert [len(group) for group in index.duplicates(1)] == [70, 70]
    assert ids(index.duplicates(1, where={"id": ["a01", "a02", "b01"]})) == [["a01", "a02"]]


def test_only_labelled_documents_vote(make_index):
    index = make_index(NEWS)
    assert list(index.classify(["bank raises rates again twice", "late goal", "unheard"], k=2)) == [
        Classification(None, "money", {"money": 2}),
        Classification(None, "sport", {"sport": 2}),
        Classification(None, None, {}),
    ]


def test_classifying_leaves_unlabelled_documents_among_later_hits(make_index):
    index = make_index([*NEWS, {"id": "plain", "text": "zebra crossing"}])
    list(index.classify(["zebra"], k=2))
    assert [hit.id for hit in index.like(text="zebra", k=2)] == ["plain"]


def test_a_tied_vote_goes_to_the_nearest(make_index):
    index = make_index(NEWS)
    found = list(
        index.classify(["injured keeper cuts", "injured cuts rates"], k=9, where={"id": ["s3", "m2"]})
    )
    assert [(each.label, each.votes) for each in found] == [
        ("sport", {"sport": 1, "money": 1}),
        ("money", {"sport": 1, "money": 1}),
    ]


def test_a_document_does_not_vote_for_itself(make_index):
    index = make_index([*NEWS, {"id": "odd", "text": "striker scores goal", "label": ["art", 7]}])
    found = {each.id: each for each in index.classify(k=1)}
    assert found["odd"] == Classification("odd", "sport", {"sport": 1}, ("art", 7))
    assert found["s1"].votes == {"art": 1, 7: 1}
    assert found["u1"] == Classification("u1", "money", {"money": 1})
    assert list(index.classify(ids=["u1", "odd"], k=1)) == [found["u1"], found["odd"]]


def test_wrong_arguments_are_refused_before_any_work(make_index):
    index = make_index(NEWS)
    with pytest.raises(spsearch.NotFoundError, match="'topic'"):
        index.classify(label_field="topic")
    for wrong in (
        lambda: index.neighbors(0),
        lambda: index.duplicates(0),
        lambda: index.duplicates(1.5),
        lambda: index.classify(["fox"], ids=["s1"]),
        lambda: index.classify(label_field="text"),
    ):
        with pytest.raises(spsearch.UsageError):
            wrong()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The commands only format what the methods above return, so one engine is enough for them."""
    with spsearch.create(tmp_path_factory.mktemp("news")) as index:
        index.add([*NEWS, {"id": "=copy", "text": NEWS[0]["text"]}])
        return index.target


def test_neighbors_writes_csv_or_json_lines_by_suffix(folder, tmp_path):
    rows = list(csv.DictReader(run_in_process("neighbors", folder, "-k", 1).stdout.splitlines()))
    assert run_in_process("neighbors", folder, "-k", 1, "-o", tmp_path / "out.jsonl").stdout == ""
    lines = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    assert len(rows) == len(lines) == 8
    assert lines[0] == {
        "id": "=copy",
        "rank": 1,
        "neighbor": "s1",
        "score": float(rows[0]["score"]),
        "similarity": 1,
    }
    assert rows[0]["id"] == "'=copy"


def test_duplicates_writes_a_row_for_each_member(folder):
    done = run_in_process("duplicates", folder)
    assert done.stdout.splitlines() == ["group,id,closest,similarity", "1,'=copy,s1,1.0", "1,s1,'=copy,1.0"]
    assert "Groups: 1." in done.stderr


def test_classify_labels_files_texts_and_the_index_itself(folder, tmp_path):
    (tmp_path / "new.csv").write_text("id,text\nn1,bank rates\nn2,keeper goal\n")
    lines = run_in_process("classify", folder, tmp_path / "new.csv", "-k", 2, "--json").stdout.splitlines()
    assert [json.loads(line) for line in lines] == [
        {"id": "n1", "label": "money", "votes": {"money": 2}, "known": None},
        {"id": "n2", "label": "sport", "votes": {"sport": 2}, "known": None},
    ]
    assert (
        run_in_process("classify", folder, "--text", "cuts").stdout.splitlines()[1]
        == '1,money,"{""money"":1}",'
    )
    assert "known label for 5 of 5 (100.0%)" in run_in_process("classify", folder, "-k", 1).stderr
    assert run_in_process("classify", folder, "--text", "a", "--id", "s1").returncode == 2


def test_neighbors_writes_what_a_site_needs(folder):
    flags = "-k", 1, "--field", "label", "--field", "id", "--where", "label!=money"
    grouped = json.loads(run_in_process("neighbors", folder, *flags, "--grouped").stdout)
    assert list(grouped) == ["=copy", "blank", "s1", "s2", "s3", "u1", "u2"] and grouped["blank"] == []
    (nearest,) = grouped["=copy"]
    assert nearest.pop("score") >= 0
    assert nearest == {"id": "s1", "similarity": 1, "label": "sport", "neighbor_id": "s1"}
    header, first, *_ = run_in_process("neighbors", folder, *flags).stdout.splitlines()
    assert header == "id,rank,neighbor,score,similarity,label,neighbor_id" and first.endswith(",sport,s1")


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["neighbors", "--where", "year=1900"], "No document passes the filter"),
        (["neighbors", "--where", "year=2020", "--min-similarity", 1], "has a similarity of 1 or more"),
        (["neighbors", "--field", "lable"], "No neighbour has a value for 'lable'"),
        (["duplicates", "--key-field", "id"], "apart from any whose id differs"),
    ],
)
def test_a_job_with_no_result_says_why(folder, arguments, why):
    done = run_in_process(arguments[0], folder, *arguments[1:])
    assert done.returncode == 0 and why in done.stderr


def test_a_label_from_csv_votes_with_the_same_number_from_json(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        index.add({"id": id, "text": "fox", "label": label} for id, label in enumerate([3, 7, "7"]))
        (found,) = index.classify(["fox"])
    assert (found.label, found.votes) == (7, {7: 2, 3: 1})
