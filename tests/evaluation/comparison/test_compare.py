import json
import uuid

import pytest

import spsearch
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, WholeText
from spsearch.evaluation.comparison.cluster_index import DirectIndex
from spsearch.evaluation.comparison.experiment import Comparison
from spsearch.evaluation.comparison.tuning import all_terms, builtin_rivals
from spsearch.evaluation.comparison.verdict import how_to_adopt
from spsearch.relevance.questions import Example
from tests.evaluation.comparison.support import assert_matches_ir_measures, compared, fill_plain_index
from tests.support.rest import Rest

MEASURES = [
    "sp",
    "sp-fast",
    "hybrid",
    "related",
    "learned",
    "mlt-default",
    "mlt-loosened",
    "mlt-tuned",
    "bm25",
    "tf-idf",
]


@pytest.fixture(autouse=True)
def brief_tuning(monkeypatch):
    monkeypatch.setattr("spsearch.evaluation.comparison.experiment._LEAST_PRACTICE", 3)


@pytest.fixture(scope="module")
def url(server_url, topical):
    name = f"t{uuid.uuid4().hex[:12]}"
    with spsearch.create(f"{server_url}/{name}") as index:
        index.add(topical)
    yield f"{server_url}/{name}"
    Rest(server_url).drop(name)


def test_labels_give_every_figure_and_ir_measures_agrees(cli, url, tmp_path):
    rows, found = compared(cli, url, "--queries", 8, "--export", tmp_path, "--report", tmp_path / "r.html")
    kinds = ["map@25", "p@10", "ndcg@10", "overlap@10", "no-hits", "median-ms", "p95-ms"]
    assert list(rows) == [(metric, measure) for metric in kinds for measure in MEASURES]
    assert all(row.keys() >= {"corpus", "counts", "mean", "se"} for row in rows.values())
    assert sum(rows["map@25", "bm25"][outcome] for outcome in ("wins", "ties", "losses")) == 8
    assert 40 < rows["map@25", "sp"]["mean"] < 100
    assert "tuned on 3 other queries" in " ".join(found["method"])
    assert "Caution" not in " ".join(found["verdict"])
    assert "Quality against latency" in (tmp_path / "r.html").read_text()
    assert_matches_ir_measures(rows, tmp_path)
    lines = [line.split() for measure in MEASURES for line in (tmp_path / f"{measure}.run").open()]
    assert all(query != hit for query, _, hit, *_ in lines)


@pytest.mark.parametrize("with_topics", [False, True])
def test_graded_qrels_judge_documents_or_topics(cli, url, tmp_path, topical, write_jsonl, with_topics):
    lines = [f"doc%20{q} 0 doc%20{d} {d % 4 - 1}\n" for q in range(6) for d in range(q % 3, 90, 3)]
    (tmp_path / "given").write_text("".join(lines) + "nobody 0 doc%201 1\n")
    topics = ["--topics", write_jsonl("topics.jsonl", topical[:6])] if with_topics else []
    rows, _ = compared(cli, url, "--qrels", tmp_path / "given", *topics, "--export", tmp_path)
    assert rows["ndcg@10", "bm25"]["mean"] > 10
    assert_matches_ir_measures(rows, tmp_path)


def test_without_relevance_it_shows_rankings_and_claims_no_winner(cli, server_url, new_target, topical):
    with spsearch.create(target := new_target(server_url)) as index:
        index.add({"id": each["id"], "text": each["text"] + " \x1b[2J"} for each in topical[:12])
    code, out, err = cli("compare", target, "--queries", 3)
    assert code == 0, err
    assert "no telling" in out and "Query 1 of the sample" in out and "overlap" in out
    assert "MAP@25" not in out and "\x1b" not in out


def test_the_verdict_says_when_bm25_is_better(cli, server_url, new_target):
    """A document's topic is the word that it repeats, and Sp is drawn to the rarer words beside it."""
    with spsearch.create(target := new_target(server_url)) as index:
        topics = [(n, f"topic{n % 3} ", f"decoy{n // 6}a decoy{n // 6}b") for n in range(60)]
        index.add({"id": n, "label": topic, "text": topic * 20 + decoys} for n, topic, decoys in topics)
    rows, found = compared(cli, target, "--queries", 8)
    assert rows["map@25", "bm25"]["against_sp"] == 1
    assert found["verdict"][0].startswith("Sp loses here") and "BM25" in found["verdict"][0]


@pytest.mark.parametrize("binary", [False, True])
def test_bm25_beyond_the_clause_limit_still_ranks_by_the_whole_text(each_server, new_target, binary):
    filler = " ".join(f"only{n}" for n in range(3000))
    texts = {"short": "fox fox den", "long": "fox fox den " * 700, "wide": f"{filler} fox fox den"}
    texts |= {"both": "fox den", "fox": "fox sea", "den": "den sea", "none": "sea"}
    with spsearch.create(new_target(each_server), binary=binary) as index:
        index.add({"id": id, "text": text} for id, text in texts.items())
        server = DirectIndex(index)
        for id in ("short", "long", "wide"):
            for example in (Example(id), Example("topic", texts[id])):
                hits = WholeText(server).hits(example)
                assert [hit for hit in hits if hit not in ("short", "long", "wide")] == ["both", "fox", "den"]
        assert list(WholeText(server).explained(Example("fox"), 5)[0].matched) == ["sea"]
        assert "long" in MoreLikeThis(server, all_terms(server.most_terms)).hits(Example("short"))


def test_boosted_more_like_this_survives_many_deleted_documents(server_url, new_target):
    name, rest = new_target(server_url).rpartition("/")[2], Rest(server_url)
    with spsearch.create(f"{server_url}/{name}") as index:
        rest("PUT", f"{name}/_settings", {"merge.policy.deletes_pct_allowed": 50})
        index.add({"id": n, "text": "fox " + "den" * (n < 2)} for n in range(60))
        index.delete(range(3, 60))
        server, boosted = DirectIndex(index), {**all_terms(10), "boost_terms": 1}
        rival = MoreLikeThis(server, boosted)
        with pytest.raises(spsearch.ServerError, match="boost"):
            server.search({"query": rival.clause(Example("0"))})
        assert rival.hits(Example("0")) == ["1", "2"]


def test_the_verdict_warns_of_the_deleted_copies_that_attach_leaves(cli, server_url, new_target, topical):
    target = new_target(server_url)
    name = fill_plain_index(target, topical)
    spsearch.attach(target, "text").close()
    caution = compared(cli, target, "--queries", 2)[1]["verdict"][-1]
    assert f"POST /{name}/_forcemerge" in caution and "overstated" in caution


def test_the_servers_queries_get_the_field_weights_unless_those_hurt(each_server, new_target):
    documents = [
        {"id": "a", "title": "fox", "body": "sea law"},
        {"id": "title", "title": "fox", "body": "one two"},
        {"id": "body", "title": "den", "body": "sea law"},
        {"id": "other", "title": "six", "body": "ten nine"},
    ]
    with spsearch.create(new_target(each_server), text_fields=["title^3", "body"]) as index:
        index.add(documents)
        for wanted in ("title", "body"):
            rivals = builtin_rivals(DirectIndex(index), lambda q, id=wanted: q.hits(Example("a"))[:1] == [id])
            for name in ("mlt-loosened", "mlt-tuned", "bm25"):
                assert (rivals[name].weighted, rivals[name].hits(Example("a"))[0]) == (
                    wanted == "title",
                    wanted,
                )


def test_the_query_that_adopts_a_builtin_winner_ranks_as_it_did(url, topical):
    with spsearch.open(url) as index:
        server, text = DirectIndex(index), topical[0]["text"]
        rivals = builtin_rivals(server, None)
        asked = [(name, Example("topic", text)) for name in rivals] + [("mlt-loosened", Example("doc 0"))]
        for name, example in asked:
            query = how_to_adopt(Comparison(index, server, rivals, [example], None, {}), name).partition(
                ": "
            )[2]
            query = query.replace("THE EXAMPLE'S TEXT", text).replace("THE EXAMPLE'S ID", example.id)
            hits = server.search({"query": json.loads(query), "size": 25})
            assert [hit["_id"] for hit in hits] == rivals[name].hits(example) != []


def test_an_attached_index_is_compared_on_its_own_fields_and_routing(server_url, new_target):
    name, rest = new_target(server_url).rpartition("/")[2], Rest(server_url)
    body = {"type": "keyword", "fields": {"stems": {"type": "text", "analyzer": "english"}}}
    mappings = {"_routing": {"required": True}, "properties": {"body": body}}
    rest("PUT", name, {"settings": {"number_of_shards": 2}, "mappings": mappings})
    for id, text in {"a": "running foxes", "b": "a fox runs", "c": "blue sea"}.items():
        rest("PUT", f"{name}/_doc/{id}?routing=one&refresh=true", {"body": text})
    with spsearch.attach(f"{server_url}/{name}", "body.stems") as index:
        server = DirectIndex(index)
        server.prepare([Example("a")])
        assert WholeText(server).hits(Example("a")) == ["b"]
        assert MoreLikeThis(server, all_terms(10)).hits(Example("a")) == ["b"]


@pytest.mark.parametrize(
    ("options", "text", "flags", "message"),
    [
        ({"keep_text": False}, "fox", [], "keeps no text"),
        ({}, {"fox": 2}, [], "ready-made counts"),
        ({}, "fox", ["--label-field", "topic"], "has a value for 'topic'"),
    ],
)
def test_an_index_that_cannot_be_compared_is_refused(
    cli, server_url, new_target, options, text, flags, message
):
    with spsearch.create(target := new_target(server_url), **options) as index:
        index.add({"id": n, "text": text} for n in range(3))
    code, out, err = cli("compare", target, *flags)
    assert code and not out and message in err


@pytest.mark.parametrize(
    ("qrels", "message"),
    [("a 0 b 1\na 0 b\n", "line 2"), ("a 0 b 0\n", "no relevant document"), ("a 0 b 1\n", "No query")],
)
def test_unusable_qrels_are_refused(cli, url, tmp_path, qrels, message):
    (tmp_path / "qrels").write_text(qrels)
    code, _, err = cli("compare", url, "--qrels", tmp_path / "qrels")
    assert code == 1 and message in err
