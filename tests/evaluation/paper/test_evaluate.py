import json

import pytest


def results(cli, *arguments):
    code, out, err = cli("evaluate", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)["results"]


def test_each_file_is_a_corpus_with_the_papers_columns(cli, write_jsonl, topical):
    rows = results(cli, write_jsonl("a.jsonl", topical), write_jsonl("b.jsonl", topical[:40]), "--binary")
    assert all(row.keys() >= {"corpus", "counts", "metric", "measure", "mean", "se"} for row in rows)
    assert {(row["corpus"], row["counts"]) for row in rows} == {("a", "binary"), ("b", "binary")}
    assert {row["metric"] for row in rows if row["measure"].endswith("-icf")} == {"5nn"}


def test_the_order_of_a_file_and_its_repeats_change_nothing(cli, write_jsonl, topical):
    first = results(cli, write_jsonl("a.jsonl", topical))
    stale = [{**topical[0], "text": "replaced further down"}]
    assert results(cli, write_jsonl("a.jsonl", stale + topical[::-1])) == first


def test_a_fields_weight_counts_as_repeating_it(cli, write_jsonl, topical):
    titled = [{**each, "title": each["text"].split()[-1]} for each in topical]
    repeated = [{**each, "text": " ".join([each["text"], *[each["title"]] * 3])} for each in titled]
    path = write_jsonl("a.jsonl", titled)
    weighted = results(cli, path, "--text-field", "title^3", "--text-field", "text")
    assert weighted != results(cli, path, "--text-field", "title", "--text-field", "text")
    assert weighted == results(cli, write_jsonl("a.jsonl", repeated), "--text-field", "text")
    assert "related" in {row["measure"] for row in weighted}


def test_the_tables_say_what_map_is_and_count_the_unlabelled(cli, write_jsonl, topical):
    code, out, err = cli(
        "evaluate", write_jsonl("a.jsonl", [*topical, {"id": "x", "text": "fox1", "label": ""}])
    )
    assert code == 0
    assert "not TREC's" in out and "wins-losses-draws" not in out and "a: 90 documents" in out
    assert "Left out 1 document " in err


def test_several_corpora_are_tallied(cli, write_jsonl, topical):
    _, out, _ = cli("evaluate", write_jsonl("a.jsonl", topical), write_jsonl("b.jsonl", topical))
    assert "wins-losses-draws" in out


@pytest.mark.parametrize(
    ("change", "flags", "code", "message"),
    [
        (lambda docs: docs, ["--label-field", "topic"], 1, "Pass --label-field"),
        (lambda docs: docs, ["--label-field", "id"], 1, "90 labels"),
        (lambda docs: docs[:9], [], 1, "at least 10 documents"),
        (lambda docs: docs[::3], [], 1, "two or more groups"),
        (lambda docs: [*docs, {**docs[0], "label": ["a", "b"]}], [], 1, "line 91"),
        (lambda docs: docs, ["--min-df", "1000"], 1, "No term"),
        (lambda docs: docs, ["--min-df", "1", "--min-df", "2"], 2, "once for each file"),
        (lambda docs: docs, ["--report", "a.jsonl"], 2, "ends in .html"),
        (lambda docs: docs, ["--report", "missing/a.html"], 2, "folder that exists"),
    ],
)
def test_bad_input_is_named_with_its_remedy(cli, write_jsonl, topical, change, flags, code, message):
    ended, out, err = cli("evaluate", write_jsonl("a.jsonl", change(topical)), *flags)
    assert (ended, out) == (code, "")
    assert message in err
