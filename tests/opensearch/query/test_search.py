"""The script, the bound and the cache."""

import time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spsearch
from spsearch.measure.sp import weight
from spsearch.model.statistics import Histogram
from spsearch.opensearch import engine
from spsearch.opensearch.query import cache, plan, script
from spsearch.opensearch.storage import encoding
from tests.support.oracle import Oracle, as_documents, assert_hits, ids_of, random_texts
from tests.support.proxy import Proxy, Reply
from tests.support.rest import run_cli

counts = st.integers(1, 12) | st.integers(1, 2**31 - 1)
vectors = st.dictionaries(st.text(min_size=1) | st.text("0xa1", min_size=1), counts)


@given(st.lists(vectors, max_size=4))
def test_many_encoded_vectors_read_back_at_once(given):
    start, names, found = encoding.decode_all(encoding.join(encoding.cells(vector)) for vector in given)
    rows = [slice(*edges) for edges in pairwise(start)]
    assert [dict(zip(names[row], found[row], strict=True)) for row in rows] == given


def test_a_vector_that_was_cut_short_does_not_spill_into_the_next():
    start, names, found = encoding.decode_all(["red/+fo", "", "dens", "//den/"])
    assert (start.tolist(), names, found.tolist()) == ([0, 1, 1, 1, 2], ["red", "den"], [2, 1])


@given(vectors)
def test_an_encoded_vector_reads_back(vector):
    encoded = encoding.join(encoding.cells(vector))
    assert (encoding.decode(encoded), len(encoded) % 4) == (vector, 0)


@given(st.dictionaries(counts, st.integers(1, 9), min_size=1), counts, counts)
def test_a_weight_table_is_right_for_every_count(cells, a, b):
    term = cache.Term("t", Histogram(cells))
    (table,) = script.params(1000, [{"t": a}], {"t": term})["tables"]
    between = [between for start, between in zip(table[::2], table[1::2], strict=True) if start <= b][-1]
    assert weight(1000, Histogram({1: between}), 1, 1) == weight(1000, term.histogram, a, b)


def test_the_script_reads_terms_and_counts_of_every_length(served):
    """It reads nine symbols at a time, so a term or a count may end anywhere in such a run."""
    vectors = [{"x" * n: 2 ** ((n * step) % 31) + step % 2 for n in range(1, 30)} for step in range(9)]
    index = spsearch.create(served.target)
    index.add({"id": step, "text": vector} for step, vector in enumerate(vectors))
    found = index.verify(queries=9)
    assert (found.problems, len(found.scores)) == ((), 9 * 8)


def test_the_sweep_finds_a_true_hit_that_the_first_window_misses(served):
    # The decoys share the rarest word. The true hit shares only a rare count of a word that all have.
    texts = {f"decoy{i}": f"the rare x{i}" for i in range(700)} | {f"plain{i}": "the" for i in range(900)}
    texts["true"] = "the " * 9 + " ".join(f"y{i}" for i in range(3))
    example = "the " * 9 + "rare"
    index = served.create(texts)
    window = index.engine.plan(index.plan(text=example, k=1)).approximate(*plan.FLOOR)
    assert served.rest("POST", f"{served.name}/_search", window)["hits"]["hits"][0]["_id"] != "true"
    assert_hits(index.like(text=example, k=1), Oracle(texts).like(texts=[example], k=1))
    assert ids_of(index.like(text=example, k=1)) == ["true"]


def test_fast_modes_window_grows_with_the_index_up_to_the_servers_limit(default, monkeypatch):
    texts = random_texts(64)
    index, sizes = default.create(texts), []
    of_a_short_example = index.engine.plan(index.plan(id="d3")).fast_search()["rescore"]["window_size"]
    assert of_a_short_example == 3 * plan.FAST[1]
    monkeypatch.setattr(plan, "_SHORT", 1)
    for crowded in (1000, 16, 0.001):
        monkeypatch.setattr(plan, "_CROWDED", crowded)
        sizes.append(index.engine.plan(index.plan(id="d3")).fast_search()["rescore"]["window_size"])
        assert_hits(index.like(id="d3", fast=True), Oracle(texts).like(["d3"]))
    assert sizes[0] == plan.FAST[1] < sizes[1] < sizes[2] == 10_000


def test_the_bound_passes_every_document_at_the_floor_and_few_others(served):
    texts = random_texts(800)
    index, oracle = served.create(texts), Oracle(texts)
    passed = []
    for ids in [[f"d{i}"] for i in range(12)] + [["d1", "d2"], ["d3", "d4", "d5"]]:
        best = oracle.like(ids, k=5)
        body = index.engine.plan(index.plan(id=ids)).sweep(best[-1][1]) | {"size": 800, "_source": False}
        found = {hit["_id"] for hit in served.rest("POST", f"{served.name}/_search", body)["hits"]["hits"]}
        assert found >= {id for id, _ in best}
        passed.append(len(found))
    assert sorted(passed)[len(passed) // 2] < 200


def test_a_clause_works_inside_the_users_own_search(served):
    texts = random_texts(60)
    index = spsearch.create(served.target)
    index.add(document | {"half": i % 2, "section": "a b"} for i, document in enumerate(as_documents(texts)))
    clause, odd = index.clause(id="d3"), set(list(texts)[1::2])
    expected = Oracle(texts).like(["d3"], k=60, among=odd)
    body = {
        "query": {"bool": {"must": clause, "filter": {"term": {"half": 1}}}},
        "aggs": {"sections": {"terms": {"field": "section"}}},
        "highlight": {"fields": {"text": {}}, "highlight_query": {"match": {"text": texts["d3"]}}},
        "explain": True,
    }
    reply = served.rest("POST", f"{served.name}/_search", body)
    hits = reply["hits"]["hits"]
    assert [hit["_score"] for hit in hits] == pytest.approx([score for _, score in expected[:10]], rel=1e-6)
    assert reply["aggregations"]["sections"]["buckets"] == [{"key": "a b", "doc_count": len(expected)}]
    assert "<em>" in hits[0]["highlight"]["text"][0]
    assert " weighs " in str(hits[0]["_explanation"])

    rescore = {"window_size": 60, "query": {"rescore_query": clause, "query_weight": 0}}
    for body in ({"rescore": rescore}, {"query": {"function_score": {"query": clause}}}):
        assert (
            served.rest("POST", f"{served.name}/_search", body)["hits"]["hits"][0]["_id"]
            == index.like(id="d3")[0].id
        )
    assert_hits(index.like(id="d3", filter={"range": {"half": {"gte": 1}}}), expected[:10])


def test_the_scripts_source_is_constant_and_its_params_hold_no_text(default):
    index = default.create({"a": "red fox"})
    scripts = [index.clause(text=text)["script_score"]["script"] for text in ("red", "'); return 9; fox")]
    assert scripts[0]["source"] == scripts[1]["source"]
    assert "fox" not in str(scripts[1]["params"])


@pytest.mark.parametrize("analyzer", ["standard", "english", "whitespace"])
def test_the_servers_analyzer_for_the_text_matches_the_clients(served, analyzer):
    text = "The fox's dens, e.g. No_3.5; running QUICKLY: café 北京今天"
    index = served.create({"a": text}, analyzer=analyzer)
    found = served.rest("GET", f"{served.name}/_termvectors/a?fields=text")["term_vectors"]["text"]["terms"]
    assert {term: entry["term_freq"] for term, entry in found.items()} == index.engine.get(["a"])["a"].vector


def test_the_cache_is_bounded_and_spares_requests(default, monkeypatch):
    monkeypatch.setattr(cache, "CAPACITY", 5)
    default.create(random_texts(20))
    with Proxy(default.url) as proxy:
        index = spsearch.open(default.through(proxy))
        for text, fetches in [("w1 w2", 1), ("w2 w1", 1), ("w3 w4 w5 w6 w7", 2), ("w1", 3)]:
            index.like(text=text)
            assert sum("_mget" in request.path for request in proxy.requests) == fetches


def test_fast_modes_choice_among_equally_rare_terms_does_not_depend_on_the_cache(default, monkeypatch):
    monkeypatch.setattr(plan, "MOST_TERMS", 1)
    cold = default.create({"a1": "ant", "a2": "ant x", "b1": "bee", "b2": "bee y"})
    warm = spsearch.open(default.target)
    warm.like(text="bee")
    assert warm.like(text="ant bee", k=1, fast=True) == cold.like(text="ant bee", k=1, fast=True)


def test_a_long_lived_client_sees_anothers_changes_within_the_stated_time(default):
    texts, more = random_texts(30), random_texts(30, seed=1, prefix="new")
    reader = default.create(texts)
    reader.like(id="d3")
    spsearch.open(default.target).add(as_documents(more))
    time.sleep(engine.FRESHNESS + 0.05)
    assert_hits(reader.like(id="d3"), Oracle(texts | more).like(["d3"]))


def test_a_read_that_overlaps_the_end_of_a_write_does_not_hide_that_write(default, monkeypatch):
    texts, more = random_texts(30), random_texts(30, seed=1, prefix="new")
    index, load = default.create(texts), engine.load_index

    def load_while_another_thread_writes(location):
        monkeypatch.setattr(engine, "load_index", load)
        loaded = load(location)
        index.add(as_documents(more))
        return loaded

    monkeypatch.setattr(engine, "FRESHNESS", 600)
    monkeypatch.setattr(engine, "load_index", load_while_another_thread_writes)
    len(index)
    assert_hits(index.like(id="d3"), Oracle(texts | more).like(["d3"]))


def test_verify_exits_1_on_a_corrupt_histogram_and_sync_repairs_it(default):
    default.create(random_texts(40))
    corrupt = {"term": "w1", "counts": [1], "documents": [1]}
    default.rest("PUT", f"spsearch.{default.name}/_doc/w1?refresh=true", corrupt)
    failed = run_cli("verify", default.target)
    assert failed.returncode == 1
    assert "differ from a recount: 'w1'" in failed.stdout
    assert "scores differ from the reference" in failed.stdout
    assert run_cli("sync", default.target).returncode == 0
    assert run_cli("verify", default.target).returncode == 0


def test_failed_shards_are_an_error_and_not_a_shorter_answer(served):
    index = served.create(random_texts(20), shards=2)
    failing = {"script": {"script": "if (doc['id'].value == 'd7') { throw new Exception('broken') } true"}}
    with pytest.raises(spsearch.ServerError, match=r"Only 1 of the 2 shards.*broken"):
        index.like(text=" ".join(f"w{i}" for i in range(400)), filter=failing)


def test_a_timed_out_search_is_an_error(default):
    def time_out(request, forward):
        reply = forward()
        return Reply(200, reply.json() | {"timed_out": True}) if "_search" in request.path else reply

    default.create({"a": "fox"})
    with (
        Proxy(default.url, intercept=time_out) as proxy,
        pytest.raises(spsearch.ServerError, match="timed out"),
    ):
        spsearch.open(default.through(proxy)).like(text="fox")
