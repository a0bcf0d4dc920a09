import json
import math
import random
import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sklearn.feature_extraction.text import TfidfTransformer

import spsearch
from benchmarks.paper import gaps
from spsearch.evaluation.matrix.corpus import Row, from_vectors
from spsearch.evaluation.matrix.kernels import NO_HIT, best
from spsearch.evaluation.matrix.rivals import rivals, tf_idf
from spsearch.evaluation.paper import protocol, summary
from spsearch.evaluation.paper.summary import Estimate
from spsearch.measure import hybrid
from spsearch.measure.landmarks import LANDMARKS
from spsearch.relevance import metrics
from tests.support.rest import run_cli


def random_corpus(size, seed=0):
    rng = random.Random(seed)
    words = [f"w{n}" for n in range(300)]
    odds = [1 / (n + 1) for n in range(300)]
    vectors = [Counter(rng.choices(words, odds, k=rng.randrange(40))) for _ in range(size)]
    return from_vectors("random", ((Row(f"{n:05}", "abc"[n % 3], ""), v) for n, v in enumerate(vectors)))


def by_the_paper(measure, x, y, collection, labels):
    """The rivals as the paper writes them, a term at a time."""
    n, mean_length = len(collection), np.mean([sum(z.values()) for z in collection])
    df = Counter(t for z in collection for t in z)
    cf = Counter(t for t, _ in {(t, label) for z, label in zip(collection, labels, strict=True) for t in z})
    kind, _, factor = measure.partition("-")

    def saturated(z, t, b):
        return z[t] / (z[t] + 1.2 * (1 - b + b * sum(z.values()) / mean_length))

    def bm25_part(t):
        odds = (n - df[t] + 0.5) / (df[t] + 0.5)
        if factor == "lucene":
            return x[t] * math.log(1 + odds) * saturated(y, t, 0.75)
        return (
            math.log(n / df[t] if factor else odds) * 2.2**2 * saturated(x, t, 0.95) * saturated(y, t, 0.95)
        )

    def weight(z, t):
        if t not in z or (factor and not df[t]):
            return 0
        scale = {"idf": n / max(df[t], 1), "icf": 1 + len(set(labels)) / max(cf[t], 1), "": math.e}[factor]
        return (1 + math.log(z[t])) * math.log(scale)

    if kind == "bm25":
        return sum(map(bm25_part, x.keys() & y.keys()))
    a, b = (np.array([weight(z, t) for t in x | y]) for z in (x, y))
    if kind == "cos":
        return a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1)
    return np.minimum(a, b).sum() / (np.maximum(a, b).sum() or 1)


def test_every_rival_scores_as_its_formula_says():
    corpus = random_corpus(30)
    vectors, labels = [corpus.vector(row) for row in range(30)], corpus.classes[:24].tolist()
    assert set().union(*vectors[24:]) - set().union(*vectors[:24]), "a query needs an unseen term"
    found = rivals(corpus.counts[:24], corpus.classes[:24])
    assert len(found) == 9
    for measure, rival in found.items():
        expected = [
            [by_the_paper(measure, x, y, vectors[:24], labels) for y in vectors[:24]] for x in vectors[24:]
        ]
        assert rival().scores(corpus.counts[24:]) == pytest.approx(np.array(expected), abs=1e-12), measure


def test_tf_idf_is_scikit_learns():
    counts = random_corpus(30).counts
    theirs = TfidfTransformer(sublinear_tf=True).fit_transform(counts)
    assert tf_idf(counts).scores(counts) == pytest.approx((theirs @ theirs.T).toarray())


@pytest.mark.parametrize("measure", protocol.OWN)
def test_the_protocol_ranks_as_an_index_does(tmp_path, measure):
    corpus = random_corpus(LANDMARKS + 300 if measure == "related" else 2 * hybrid.DEPTH)
    trial = protocol.run(corpus, most_queries=50)
    with spsearch.create(tmp_path / "index") as index:
        index.add({"id": corpus.rows[n].id, "text": corpus.vector(n)} for n in np.flatnonzero(trial.folds))
        for row, hits in zip(trial.queries[:5], trial.hits[measure], strict=False):
            expected = [hit.id for hit in index.like(text=corpus.vector(row), k=25, measure=measure)]
            assert [corpus.rows[hit].id for hit in hits if hit != NO_HIT] == expected


def test_the_report_shows_the_terms_that_add_most_to_sp(tmp_path):
    trial = protocol.run(corpus := random_corpus(60))
    examples = summary.summarise([trial], illustrated=True).examples
    assert any(len(hit.terms) == 5 for example in examples for hit in example.hits["sp"])
    for example in examples:
        row = int(example.id)
        with spsearch.create(tmp_path / example.id) as index:
            others = np.flatnonzero(trial.folds != trial.folds[row])
            index.add({"id": corpus.rows[n].id, "text": corpus.vector(n)} for n in others)
            hits = index.like(text=corpus.vector(row), k=5, explain=True)
        assert [tuple(hit.terms) for hit in example.hits["sp"]] == [hit.matched[:5] for hit in hits]


def test_only_hits_are_ranked_and_ties_go_to_the_first():
    scores, is_hit = np.array([[0.0, 2.0, -1.0, 2.0, 0.0]]), np.array([[False, True, True, True, True]])
    assert best(scores, is_hit, 5).tolist() == [[1, 3, 4, 2, NO_HIT]]
    assert best(scores, is_hit, 1).tolist() == [[1]]


def test_folds_are_stratified_and_follow_the_seed():
    classes = np.repeat([0, 1, 2], [95, 30, 4])
    folds, again, other = (protocol.stratified_folds(classes, np.random.default_rng(s)) for s in (1, 1, 2))
    for chosen in (classes == 0, classes == 1, classes == 2, classes >= 0):
        assert np.ptp(np.bincount(folds[chosen], minlength=10)) <= 1
    assert folds.tolist() == again.tolist() != other.tolist()


def test_no_whole_matrix_of_scores_is_held(monkeypatch):
    corpus = random_corpus(3000)
    protocol.run(random_corpus(20))  # Compiling takes memory of its own.
    monkeypatch.setattr(protocol, "_BLOCK_CELLS", 2**16)
    monkeypatch.setattr(protocol, "FOLDS", 2)  # A fold's scores would then be a quarter of the whole.
    tracemalloc.start()
    protocol.run(corpus)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 2


def test_a_tied_vote_earns_its_share_and_no_hits_earn_nothing():
    voters = np.array([[0, 0, 1, 1, 1, 0], [1, 1, 0, 0, 2, 0], [0, 1, 2, 3, 4, 0], [0] + [-1] * 5, [-1] * 6])
    assert metrics.vote_accuracy(voters, np.zeros(5, int)).tolist() == [0, 50, 20, 100, 0]


def test_measures_differ_only_when_two_standard_errors_apart_each():
    outcomes = [Estimate(mean, 0.5).against(Estimate(50, 0.25)) for mean in (48.4, 48.6, 51.4, 51.6)]
    assert outcomes == [-1, 0, 0, 1]


def test_the_verdict_names_a_rival_that_beats_sp():
    """Only the counts tell these classes apart, and each count is so rare that Sp prefers shorter texts."""
    rng = random.Random(0)

    def vector(n):
        return {"a": 1, "b": 1, "ab"[n % 2]: 50 + n} | {f"{n}.{i}": 1 for i in range(rng.randrange(30))}

    corpus = from_vectors("skewed", ((Row(str(n), "ab"[n % 2], ""), vector(n)) for n in range(200)))
    trial = protocol.run(corpus)
    findings = summary.summarise([trial, replace(trial, corpus=replace(corpus, name="again"))])
    assert "loses to" in findings.verdict[0] and "cos (" in findings.verdict[0]
    tally = findings.tables[1]
    assert {row[0]: row[tally.columns.index("cos")] for row in tally.rows}["sp"] == "0-2-0"


def test_wap_reproduces_the_paper(shared_data):
    done = run_cli("evaluate", shared_data / "wap.jsonl.xz", "--analyzer", "whitespace", "--both", "--json")
    assert done.returncode == 0, done.stderr
    found = gaps(json.loads(done.stdout)["results"], shared_data.parent / "paper-results.csv")
    assert len(found) == 28
    assert {key: gap for key, gap in found.items() if abs(gap) > (2 if "5nn" in key else 0.5)} == {}
    plain = {(r["counts"], r["metric"], r["measure"]): r["mean"] for r in json.loads(done.stdout)["results"]}
    assert plain["tf", "map@25", "bm25-idf"] == pytest.approx(67.04, abs=0.5)
