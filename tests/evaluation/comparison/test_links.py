"""Judging by links and by marks, mostly in a folder."""

import random
import shlex
from dataclasses import replace
from urllib.request import Request, urlopen

import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

import spsearch
from spsearch.evaluation.comparison.experiment import Comparison, held_out_learned
from spsearch.evaluation.comparison.verdict import how_to_adopt
from spsearch.model.engine import no_progress
from spsearch.relevance.judgements import Links
from spsearch.relevance.questions import Example, QuerySet
from spsearch.relevance.trec import Qrels
from tests.evaluation.comparison.support import assert_matches_ir_measures, compared, fill_plain_index
from tests.support import tickets as tracker
from tests.support.rest import Rest


def tickets():
    """Pairs that share rare words of their titles, among bodies of very different lengths."""
    rng = random.Random(0)

    def body(n):
        return " ".join(f"w{rng.randrange(60)}" for _ in range(rng.randrange(60, 90) if n % 2 else 5))

    return [
        {
            "id": n,
            "title": f"bug{n // 2} part{n // 8}",
            "body": body(n),
            "duplicate_of": n - 1 if n % 2 else None,
        }
        for n in range(80)
    ]


@pytest.fixture
def folder(tmp_path):
    with spsearch.create(tmp_path / "my tickets", text_fields=["title^3", "body"]) as index:
        index.add(tickets())
    return tmp_path / "my tickets"


def test_links_name_a_winner_by_ndcg_and_the_printed_command_adopts_it(cli, folder, tmp_path):
    report = tmp_path / "r.html"
    rows, found = compared(
        cli, folder, "--links-field", "duplicate_of", "--export", tmp_path, "--report", report
    )
    ndcg = {measure: row["mean"] for (metric, measure), row in rows.items() if metric == "ndcg@10"}
    assert list(ndcg) == ["sp", "hybrid", "related", "learned", "bm25", "tf-idf"]
    assert ndcg[found["winner"]] == max(ndcg.values()) > ndcg["sp"]
    assert found["verdict"][0].startswith(f"The winner is {found['winner']}, with nDCG@10")
    assert found["method"][0].startswith("40 queries") and "bug" in report.read_text()
    assert_matches_ir_measures(rows, tmp_path)

    assert cli(*shlex.split(found["verdict"][-1].partition("run: spsearch")[2]))[0] == 0
    with spsearch.open(folder) as index:
        assert index.settings.measure == "related"
    again, found = compared(cli, folder, "--links-field", "duplicate_of")
    assert again["ndcg@10", "sp"]["mean"] == ndcg["sp"] and "nothing to change" in found["verdict"][-1]


def test_the_learned_row_is_held_out_and_the_verdict_names_its_question(cli, tmp_path):
    with spsearch.create(folder := tmp_path / "index", text_fields=tracker.FIELDS) as index:
        index.add(tracker.tickets(30))
        report = index.learn(links_field="duplicate_of", signals=["created", "topic"])
        rows, found = compared(cli, folder, "--links-field", "duplicate_of")
        # Weights that had been fitted to these very queries, or were useless, would make no difference.
        index.engine.set_measure("learned", replace(index.settings.learned, weights={"size": 1}))
    again, _ = compared(cli, folder, "--links-field", "duplicate_of")
    learned = rows["ndcg@10", "learned"]["mean"]
    assert learned == again["ndcg@10", "learned"]["mean"] == pytest.approx(report.quality[0].score, abs=5)
    assert found["winner"] == "learned" and found["verdict"][-1].endswith("--links-field duplicate_of")
    assert " --signal created --signal topic " in found["verdict"][-1]
    assert "says nothing about links" in " ".join(
        compared(cli, folder, "--label-field", "topic")[1]["verdict"]
    )


def test_the_advice_to_learn_says_where_learn_reads_topics(folder, tmp_path):
    (qrels := tmp_path / "judged.qrels").write_text("".join(f"{n} 0 {2 * n} 1\n" for n in range(10)))
    topics = [Example(str(n), f"bug{n}") for n in range(10)]
    asked = QuerySet(topics, Qrels(qrels), [], flag=["--qrels", str(qrels)])
    with spsearch.open(folder) as index:
        systems = {"learned": held_out_learned(index, asked, topics, no_progress)}
        advice = how_to_adopt(Comparison(index, None, systems, topics, asked.relevance, {}), "learned")
    assert f"keep the topics in {tmp_path / 'judged.topics.jsonl'}, and run: spsearch learn" in advice


def test_tf_idf_ranks_as_scikit_learn_does_with_the_same_weights(cli, folder, tmp_path):
    compared(cli, folder, "--links-field", "duplicate_of", "--export", tmp_path)
    texts = [f"{each['title']} " * 3 + each["body"] for each in tickets()]
    vectors = TfidfVectorizer(sublinear_tf=True).fit_transform(texts)
    cosines = (vectors @ vectors.T).toarray()
    lines = [line.split() for line in (tmp_path / "tf-idf.run").read_text().splitlines()]
    assert len(lines) == 40 * 25
    for query, _, hit, rank, *_ in lines:
        assert cosines[int(query), int(hit)] == pytest.approx(sorted(cosines[int(query)])[-1 - int(rank)])


def test_a_server_reads_the_same_links(cli, server_url, new_target, tmp_path, monkeypatch):
    monkeypatch.setattr("spsearch.evaluation.comparison.experiment._LEAST_PRACTICE", 2)
    monkeypatch.setattr("spsearch.evaluation.comparison.experiment.MOST_DOWNLOADED", 10)
    with spsearch.create(target := new_target(server_url), text_fields=["title^3", "body"]) as index:
        index.add(tickets())
    rows, found = compared(cli, target, "--links-field", "duplicate_of", "--queries", 4, "--export", tmp_path)
    judged = [line.split() for line in (tmp_path / "reported.qrels").read_text().splitlines()]
    assert [int(query) - int(hit) for query, _, hit, _ in judged] == [1] * 4
    assert rows["ndcg@10", "related"]["mean"] > 50 and "title^3, body" in " ".join(found["method"])
    assert ("ndcg@10", "tf-idf") not in rows and "tf-idf is left out" in " ".join(found["method"])


def test_a_mirror_meets_the_more_like_this_of_its_index(cli, server_url, new_target, tmp_path, monkeypatch):
    monkeypatch.setattr("spsearch.evaluation.comparison.experiment._LEAST_PRACTICE", 2)
    fill_plain_index(target := new_target(server_url), tickets())
    spsearch.mirror(target, mirror := tmp_path / "mirror", ["title^3", "body"]).close()
    flags = ["--links-field", "duplicate_of", "--queries", 4, "--report", tmp_path / "r.html"]
    rows, found = compared(cli, mirror, *flags, "--export", tmp_path)
    assert {"mlt-default", "mlt-loosened", "mlt-tuned", "bm25"} < {measure for _, measure in rows}
    assert rows["ndcg@10", "mlt-tuned"]["mean"] > 50 and "tuned on 2 other" in " ".join(found["method"])
    assert_matches_ir_measures(rows, tmp_path)


def test_a_mirror_of_a_sub_field_shows_its_text_and_warns_of_deleted_copies(
    cli, server_url, new_target, tmp_path
):
    name, rest = new_target(server_url).rpartition("/")[2], Rest(server_url)
    title = {"type": "text", "fields": {"stems": {"type": "text", "analyzer": "english"}}}
    rest("PUT", name, {"settings": {"number_of_replicas": 0}, "mappings": {"properties": {"title": title}}})
    for copies in (8, 1):
        rest.load(name, {str(n): {"title": f"running foxes {n}"} for n in range(copies)})
    spsearch.mirror(f"{server_url}/{name}", tmp_path / "mirror", "title.stems").close()
    code, out, err = cli("compare", tmp_path / "mirror", "--queries", 1)
    assert code == 0, err
    assert "  running foxes " in out and f"POST /{name}/_forcemerge" in out


def test_a_mirror_without_its_index_is_compared_as_a_folder_is(cli, folder, server_url, new_target, tmp_path):
    fill_plain_index(target := new_target(server_url), tickets())
    spsearch.mirror(target, tmp_path / "mirror", ["title^3", "body"]).close()
    urlopen(Request(target, method="DELETE")).close()
    _, _, err = cli("compare", tmp_path / "mirror", "--links-field", "duplicate_of")
    assert "more_like_this is left out" in err
    (own, _), (mirrored, found) = (
        compared(cli, each, "--links-field", "duplicate_of") for each in (folder, tmp_path / "mirror")
    )
    quality = [key for key in own if key[0] == "ndcg@10"]
    assert [mirrored[key]["mean"] for key in quality] == [own[key]["mean"] for key in quality] != []
    assert cli(*shlex.split(found["verdict"][-1].partition("run: spsearch")[2]))[0] == 0
    with spsearch.open(tmp_path / "mirror") as index:
        assert index.settings.measure == "related"


@pytest.mark.parametrize(
    ("value", "linked", "broken"),
    [
        ("A-1; A-2", ["A-1", "A-2"], []),
        ("A-1 A-2", ["A-1", "A-2"], []),
        ("['A-1', 'gone']", ["A-1"], ["gone"]),
        ("Smith, 2020", ["Smith, 2020"], []),
        ("[[my note]], #7", ["7", "my note"], []),
        ("7.0", ["7"], []),
        ("chapter 7", [], ["chapter 7"]),
        ("self", [], []),
    ],
)
def test_a_cell_may_list_several_ids(value, linked, broken):
    others = dict.fromkeys(["A-1", "A-2", "Smith, 2020", "my note", "7"], frozenset())
    links = Links({"self": frozenset([value]), **others})
    assert (list(links.judged("self")), links.broken) == (linked, broken)


def test_marks_may_have_grades_of_0_and_pasted_texts_beside_them(cli, folder, tmp_path, write_jsonl):
    (tmp_path / "marks.qrels").write_text("1 0 0 1\n1 0 2 0\n3 0 5 0\ntext-1 0 4 1\ntext-2 0 4 1\n")
    write_jsonl("marks.topics.jsonl", [{"id": "text-1", "text": "bug2"}, {"id": "text-2", "text": "unheard"}])
    rows, _ = compared(cli, folder, "--qrels", tmp_path / "marks.qrels", "--export", tmp_path)
    assert {line.split()[0] for line in (tmp_path / "reported.qrels").open()} == {"1", "text-1", "text-2"}
    assert {row["mean"] for (metric, _), row in rows.items() if metric == "no-hits"} == {1}
    assert_matches_ir_measures(rows, tmp_path)


def test_nobody_wins_where_nothing_relevant_is_found(cli, folder, tmp_path):
    (tmp_path / "qrels").write_text("1 0 absent 1\n")
    _, found = compared(cli, folder, "--qrels", tmp_path / "qrels")
    assert "winner" not in found and "no winner" in found["verdict"][0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--links-field", "parent"], "has a value for 'parent'"),
        (["--links-field", "id"], "is the id of another document"),
        (["--links-field", "title"], "give the answer away"),
        (["--links-field", "duplicate_of", "--label-field", "title"], "only one of them"),
    ],
)
def test_unusable_links_are_refused(cli, folder, flags, message):
    code, out, err = cli("compare", folder, *flags)
    assert code and not out and message in err
