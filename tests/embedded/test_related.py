"""`related` in a folder: the reference's top k, and what happens after changes."""

import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spsearch
from spsearch.embedded.related.space import VectorSpace
from spsearch.embedded.segments import manager
from spsearch.measure import landmarks
from tests.support.corpus import ExhaustiveRelated, generated, ranking

VECTORS = st.dictionaries(st.sampled_from("abcdefgh"), st.sampled_from([1, 1, 2, 7, 2**31 - 1]), max_size=6)
IDS = st.sampled_from(["1", "10", "2", "Aa", "BB", "é", "😀", "z"])  # Aa and BB have the same hash.
DOCUMENTS = st.fixed_dictionaries({"id": IDS, "text": VECTORS})
CHANGES = st.lists(st.one_of(st.lists(DOCUMENTS, min_size=1, max_size=8), IDS), min_size=1, max_size=4)


def few_landmarks(monkeypatch, count):
    monkeypatch.setattr(landmarks, "LANDMARKS", count)
    monkeypatch.setattr("spsearch.embedded.related.manager.LANDMARKS", count)


@pytest.fixture
def measured(monkeypatch):
    """How many documents each call has measured."""
    sizes, measure = [], VectorSpace.compute_factors
    monkeypatch.setattr(
        VectorSpace,
        "compute_factors",
        lambda self, places, **more: sizes.append(len(places)) or measure(self, places, **more),
    )
    return sizes


@settings(max_examples=40)
@given(
    CHANGES, st.lists(VECTORS, min_size=1, max_size=3), st.integers(0, 8), st.sampled_from([2, 3, 6, 1024])
)
def test_any_history_of_changes_ranks_as_the_reference(
    each_path, build, monkeypatch, changes, examples, lag, few
):
    monkeypatch.setattr(manager, "_FEW_CHANGES", lag)
    few_landmarks(monkeypatch, few)
    live = {}
    with build(measure="related") as index:
        for change in changes:
            if isinstance(change, str):
                index.delete(change)
                live.pop(change, None)
            else:
                index.add(change)
                live |= {document["id"]: document for document in change}
            truth = ExhaustiveRelated(live.values())
            assert ranking(index.like(text=examples[0])) == truth.top(examples[:1], 10)
        assert ranking(index.like(text=examples)) == truth.top(examples, 10)


def test_pruning_loses_no_hit(each_path, build, monkeypatch):
    few_landmarks(monkeypatch, 40)
    documents = generated(900, longest=60)
    index, truth = build(documents, measure="related"), ExhaustiveRelated(documents)
    for example in [document["text"] for document in generated(4, seed=3, vocabulary=500, longest=80)]:
        assert ranking(index.like(text=example, k=7)) == truth.top([example], 7)
        filtered = index.like(text=example, where={"group": 3})
        assert ranking(filtered) == truth.top([example], 10, lambda d: d["group"] == 3)
        everything = index.like(text=example, k=900)
        least = sorted(hit.similarity for hit in everything)[-5]
        wanted = [hit.id for hit in everything if hit.similarity >= least]
        assert [hit.id for hit in index.like(text=example, min_similarity=least * 0.9999)] == wanted


def test_small_changes_cost_no_pass_and_leave_a_fresh_builds_scores(build, measured):
    documents, more = generated(4000, longest=60), generated(300, seed=1, longest=60, prefix="e")
    index = build(documents, measure="related")
    assert sum(measured) == 4000 and index.like(text={"t9": 1}).exact
    measured.clear()
    index.add(more[:100])
    index.delete(document["id"] for document in documents[:100])
    examples = [document["text"] for document in random.Random(0).sample(documents, 30) if document["text"]]
    with spsearch.open(index.target) as other:
        lagging = other.like_each(examples)
    assert max(measured) < 1000 and not any(result.exact for result in lagging)
    fresh = build(more[:100] + documents[:99:-1]).like_each(examples, measure="related")
    for old, new in zip(lagging, fresh, strict=True):
        assert ranking(old) == [(id, pytest.approx(score, rel=1e-10)) for id, score in ranking(new)]
    index.add(more[100:])  # Now more than a sixteenth has changed.
    assert index.like(text={"t9": 1}).exact


def test_the_measure_is_prepared_only_for_those_who_use_it_and_only_once(build, tmp_path, measured):
    index = build(generated(1100))
    index.like(text={"t9": 1})
    assert not measured and not list(tmp_path.glob("*/related*"))
    first = ranking(index.like(text={"t9": 1}, measure="related"))
    assert ranking(spsearch.open(index.target).like(text={"t9": 1}, measure="related")) == first
    assert sum(measured) == 1100

    (file,) = tmp_path.glob("*/related*")
    whole = file.read_bytes()
    flags = whole.rindex(b"PK\x01\x02") + 8  # Their lowest bit says that the last array is encrypted.
    for damaged in (
        b"",
        whole[:999],
        whole[:-9000] + b"\xff" * 64 + whole[-8936:],
        whole[:flags] + b"\x01" + whole[flags + 1 :],
        whole.replace(b"<f8", b"<f4", 1),
    ):
        file.write_bytes(damaged)
        assert ranking(spsearch.open(index.target).like(text={"t9": 1}, measure="related")) == first


def test_a_temporary_file_that_a_killed_process_left_is_removed_by_the_next_save(build):
    index = build(generated(1100, longest=10))
    for name in ("related.npz.0123abcd", "related.npz.original"):
        Path(index.target, name).touch()
    index.like(text={"t9": 1}, measure="related")
    assert {path.name for path in Path(index.target).glob("related*")} == {
        "related.npz",
        "related.npz.original",
    }
