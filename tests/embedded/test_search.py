"""Every way of scoring gives the reference's top k, to the last bit."""

import random
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import spsearch
from spsearch.embedded.segments import manager
from spsearch.embedded.segments.postings import MAX_PRUNED_TERMS
from spsearch.model.documents import MAX_COUNT
from tests.support.corpus import Exhaustive, generated, ranking

COUNTS = st.sampled_from([1, 1, 1, 2, 3, 7, 65_536, MAX_COUNT - 1, MAX_COUNT])
VECTORS = st.dictionaries(st.sampled_from("abcdefgh"), COUNTS, max_size=6)
IDS = st.sampled_from(["1", "10", "2", "B", "a", "a\0", "é", "\uffff", "😀", "z"])
DOCUMENTS = st.fixed_dictionaries({"id": IDS, "text": VECTORS, "group": st.integers(0, 2)})
CHANGES = st.lists(st.one_of(st.lists(DOCUMENTS, min_size=1, max_size=8), IDS), min_size=1, max_size=6)


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(CHANGES, st.lists(VECTORS, min_size=1, max_size=3), st.integers(1, 12), st.integers(0, 8))
@example([[{"id": id, "text": {"a": 1}, "group": 0} for id in "za"]], [{"a": 1}], 1, 0)
def test_any_history_of_changes_ranks_as_the_reference(
    each_path, build, monkeypatch, changes, examples, k, lag
):
    monkeypatch.setattr(manager, "_FEW_CHANGES", lag)  # Moves the line between the two segments.
    live = {}
    with build() as index:
        for change in changes:
            if isinstance(change, str):
                assert index.delete(change) == (live.pop(change, None) is not None)
            else:
                index.add(change)
                live |= {document["id"]: document for document in change}
            truth = Exhaustive(live.values())
            assert ranking(index.like(text=examples[0], k=k)) == truth.top(examples[:1], k)
        assert ranking(index.like(text=examples, k=k)) == truth.top(examples, k)
        filtered = index.like(text=examples[0], k=k, where={"group": {"gte": 1}})
        assert ranking(filtered) == truth.top(examples[:1], k, lambda d: d["group"] >= 1)
        info = index.info()
        assert (info.documents, info.terms) == (len(live), len(truth.reference.histograms))


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    """Two groups of blocks, with bitmaps, many ties, huge counts, deletions and a recent segment."""
    documents = generated(8700)
    for document in documents[::40]:
        document["text"] = {"t0": 2, "t1": 1, "t30": 1}
    for document in documents[7::300]:
        document["text"] |= {"t0": MAX_COUNT, "t200": 100_000}
    recent = generated(40, seed=1) + generated(40, seed=2, prefix="c", vocabulary=600)
    gone = {document["id"] for document in documents[:1000:10]}
    with spsearch.create(tmp_path_factory.mktemp("changed")) as index:
        index.add(documents)
        index.add(recent)
        index.delete(gone)
        yield index, Exhaustive(document for document in documents + recent if document["id"] not in gone)


@pytest.mark.parametrize("k", [1, 10, 300, 10**20])
def test_pruning_keeps_the_top_k(changed, each_path, k):
    index, truth = changed
    examples = [d["text"] for d in random.Random(k).sample(truth.documents, 12 if k < 100 else 3)]
    examples += [{"t0": 2, "t1": 1, "t30": 1}, {"t0": MAX_COUNT, "t200": 5, "unknown": 1}, {"t0": 1}]
    for text, result in zip(examples, index.like_each(examples, k), strict=True):
        assert ranking(result) == truth.top([text], k)


def test_filters_apply_before_pruning(changed, each_path):
    index, truth = changed
    for text in [d["text"] for d in truth.documents[100:105]]:
        found = index.like(text=text, where={"group": [2, 5], "id": {"lt": "d2"}})
        assert ranking(found) == truth.top([text], 10, lambda d: d["group"] in (2, 5) and d["id"] < "d2")


def test_a_least_similarity_keeps_a_hit_that_just_reaches_it(changed, each_path):
    index, truth = changed
    for text in [d["text"] for d in truth.documents[200:220] if d["text"]]:
        hits = index.like(text=text, k=30)
        least = hits[5].similarity
        assert list(index.like(text=text, k=30, min_similarity=least)) == [
            h for h in hits if h.similarity >= least
        ]


def test_filters_that_python_holds_equal_are_told_apart(build):
    index = build([{"id": "one", "text": "fox", "flag": 1}, {"id": "yes", "text": "fox", "flag": True}])
    assert [index.like(text="fox", where={"flag": flag})[0].id for flag in (1, True)] == ["one", "yes"]


@pytest.fixture(scope="module", params=[MAX_PRUNED_TERMS, MAX_PRUNED_TERMS + 1, 70_000])
def long(request, tmp_path_factory):
    """An index with very long documents, a long and a short example, and their true rankings."""

    def text(first, end):
        return {f"t{n}": 1 + n % 3 for n in range(first, end)}

    terms = request.param
    texts = [text(0, terms), text(0, terms), text(terms // 2, terms + 50), text(0, 70_000)]
    documents = generated(300) + [{"id": f"long{n}", "text": each} for n, each in enumerate(texts)]
    examples, truth = [texts[0], text(terms - 20, terms + 20)], Exhaustive(documents)
    with spsearch.create(tmp_path_factory.mktemp("long")) as index:
        index.add(documents)
        yield index, examples, [truth.top([each], 10) for each in examples]


def test_very_long_documents_are_found_and_find(long, each_path):
    index, examples, expected = long
    assert [ranking(index.like(text=each)) for each in examples] == expected


def test_any_number_of_threads_gives_the_same_results(changed, compiled, monkeypatch):
    index, truth = changed
    ids = [document["id"] for document in truth.documents[:300]]
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SPSEARCH_THREADS", threads)
        results.append(index.like_each(ids=ids))
    assert results[0] == results[1]
    monkeypatch.setenv("SPSEARCH_THREADS", "many")
    with pytest.raises(spsearch.UsageError, match="SPSEARCH_THREADS is 'many'"):
        index.like_each(ids=ids)


def test_a_first_query_loads_neither_numba_nor_scipy(changed):
    script = "import spsearch, sys; print(len(spsearch.open(sys.argv[1]).like(text='t3 t9')), *sys.modules)"
    hits, *modules = subprocess.check_output(
        [sys.executable, "-c", script, changed[0].target], text=True
    ).split()
    assert hits == "10"
    assert not {"numba", "scipy"} & set(modules)


def test_kernels_are_not_compiled_again_by_the_next_process(changed, compiled):
    changed[0].like(text="t3")
    script = (
        "import spsearch, sys; spsearch.open(sys.argv[1]).like_each(['t3'] * 99); "
        "from spsearch.embedded.sp.pruning import search_each as f; "
        "print(len(f.stats.cache_hits), len(f.stats.cache_misses))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, changed[0].target]).split() == [b"1", b"0"]


@pytest.mark.parametrize("extra", [{"year": 2020}, {"tags": ["a"], "by": {"name": "b"}}])
def test_changing_a_hits_document_does_not_change_the_next_one(build, extra):
    index = build([{"id": "a", "text": "red fox", **extra}])
    document = index.like(text="fox")[0].document
    for value in document.values():
        if isinstance(value, list | dict):
            value.clear()
    document["text"] = "changed"
    assert index.like(text="fox")[0].document == {"id": "a", "text": "red fox", **extra}


@pytest.mark.parametrize("padding", [0, 300])  # With 300, the documents are in the segment on disk.
def test_only_a_true_copy_has_similarity_one(build, each_path, padding):
    texts = {"same": "fox the", "turned": "the fox", "more": "fox the the"}
    others = [{"id": f"p{number}", "text": "the"} for number in range(padding)]
    index = build([{"id": id, "text": text} for id, text in texts.items()] + others)
    for measure in ("sp", "related"):
        hits = index.like(text="fox the", k=3, measure=measure)
        assert {hit.id for hit in hits if hit.similarity == 1} == {"same", "turned"}
