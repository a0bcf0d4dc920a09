"""The `related` measure, field weights and an index's own measure, on every engine."""

import math

import pytest

import spsearch
from tests.support.corpus import ExhaustiveRelated, generated, ranking
from tests.support.oracle import ids_of

MEASURES = ["sp", "hybrid", "related"]


def test_a_score_worked_by_hand(make_index):
    index = make_index({"a": "red fox fox", "b": "red fox den", "c": "blue sea"}, measure="related")
    two, one = math.log(3 / 2) ** 0.6, math.log(3) ** 0.6
    a, b = [math.log(2) * two, math.log(3) * two], [math.log(2) * rarity for rarity in (two, two, one)]
    cosine = (a[0] * b[0] + a[1] * b[1]) / math.hypot(*a) / math.hypot(*b)
    (hit,) = index.like(id="a")
    assert (hit.id, hit.similarity) == ("b", pytest.approx(cosine))
    assert hit.score == pytest.approx(cosine / math.sqrt((cosine + 0) / 2 + 0.001))


def test_every_engine_draws_the_same_landmarks_and_gives_the_references_scores(make_index, monkeypatch):
    for module in ("measure.landmarks", "embedded.related.manager", "index.verify"):
        monkeypatch.setattr(f"spsearch.{module}.LANDMARKS", 30)
    documents = generated(300, prefix="é😀")
    index, truth = make_index(documents, shards=2), ExhaustiveRelated(documents)
    examples = [document["text"] for document in generated(3, seed=5, vocabulary=500)]
    for given in ([examples[0]], [examples[1]], examples):
        assert ranking(index.like(text=given, measure="related")) == truth.top(given, 10)
    filtered = index.like(text=examples[0], k=3, offset=2, where={"group": 2}, measure="related")
    assert ranking(filtered) == truth.top(examples[:1], 5, lambda d: d["group"] == 2)[2:]
    assert filtered.exact == ("://" not in index.target)
    everything = index.like(text={"t0": 1}, k=4000, measure="related")
    assert len(everything) == sum("t0" in document["text"] for document in documents)
    checked = index.verify(3, measure="related")
    assert (checked.problems, checked.matching, len(checked.scores)) == ((), 3, 30)


def test_edges(make_index):
    index = make_index({"a": "red fox"}, measure="related")
    assert [(hit.score, hit.similarity) for hit in index.like(text="red fox")] == [(0, 1)]
    index.add({"id": "b", "text": "fox red"})
    assert [(hit.id, hit.score, hit.similarity) for hit in index.like(id="a")] == [("b", 0, 1)]
    index.add([{"id": "c", "text": ""}, {"id": "d", "text": "blue sea"}])
    assert ids_of(index.like(id="a")) == ["b"] and not index.like(id="c") and not index.like(text="zebra")
    assert ids_of(index.like(text="red sea", unlike_id="d")) == ["a", "b"]


def test_many_copies_come_in_the_order_of_their_ids(make_index):
    ids = [f"{number * 37 % 200:03}" for number in range(200)]
    index = make_index(dict.fromkeys(ids, "red fox") | {"z": "blue sea"}, measure="related")
    assert ids_of(index.like(text="red fox", k=3)) == ["000", "001", "002"]


def test_a_filter_finds_weak_matches_behind_many_close_ones(make_index):
    close = [{"id": f"a{i}", "text": f"the red fox w{i}", "tenant": "A"} for i in range(200)]
    weak = [{"id": f"b{i}", "text": f"the sea s{i}", "tenant": "B"} for i in range(3)]
    result = make_index(close + weak).like(text="the red fox", where={"tenant": "B"}, measure="related")
    assert ids_of(result) == ["b0", "b1", "b2"]


def test_the_jobs_take_a_measure_and_default_to_the_indexs(make_index):
    texts = ["red fox den cub", "red fox den cub", "red fox", "blue sea", "grey sea"]
    index = make_index({"id": i, "text": text, "label": text[-3:] == "sea"} for i, text in enumerate(texts))
    by_related, by_sp = index.like(id=2, measure="related"), index.like(id=2)
    assert dict(index.neighbors(measure="related"))["2"] == by_related != by_sp
    assert index.duplicates(0.5, measure="related")[0][2].similarity == by_related[0].similarity
    assert [each.label for each in index.classify(["sea"], k=1, measure="related")] == [True]
    index.set_measure("related")
    with spsearch.open(index.target) as again:
        assert again.like(id=2) == again.like_each(ids=[2])[0] == by_related
        assert again.like(id=2, measure="sp") == by_sp
    with pytest.raises(spsearch.UsageError, match="sp, hybrid, related or learned"):
        index.set_measure("bm25")


@pytest.mark.parametrize("measure", MEASURES)
def test_only_a_copy_has_similarity_1(make_index, measure):
    """Every document has "thanks", so no measure sees it. Many of them come before the copy by id."""
    texts = {f"a{i}": f"thanks w{i} v{i}" for i in range(30)} | {"y": "thanks", "z": "Thanks!"}
    index = make_index(texts | {"twice": "thanks thanks", "more": "thanks thanks w1 v1"}, measure=measure)
    assert [[each.id for each in group] for group in index.duplicates(1)] == [["y", "z"]]
    assert ids_of(index.like(id="y", k=1, min_similarity=0.9)) == ["z"]
    assert ids_of(index.like(text="thanks w1 v1", min_similarity=1)) == ["a1"]


@pytest.mark.parametrize("measure", MEASURES)
def test_unknown_words_count_against_a_hit_and_are_explained(make_index, measure):
    index = make_index({"a": "calm lake", "b": "old bridge", "c": "steep lane"})
    result = index.like(text=["calm lake prices rose old"] * 2, explain=True, measure=measure)
    assert result[0].id == "a" and 0.3 < result[0].similarity < 0.7
    assert (result[0].unmatched, result.unknown_terms) == (("old", "prices", "rose"), ("prices", "rose"))
    assert sum(part.share for part in result[0].explanation) == pytest.approx(result[0].score)
    assert {(part.example, part.term) for part in result[1].explanation} == {(0, "old"), (1, "old")}


def test_a_weight_multiplies_a_fields_counts_for_every_measure(make_index):
    pages = [("red fox", "a den by the sea"), ("sea", "the red sea fox"), ("den", "fox"), ("", "red red")]
    documents = [{"id": i, "title": title, "body": body} for i, (title, body) in enumerate(pages)]
    weighted = make_index(documents, text_fields=["title^3", "body"])
    repeated = make_index({i: f"{title} {title} {title} {body}" for i, (title, body) in enumerate(pages)})
    assert spsearch.open(weighted.target).settings.field_weights == {"title": 3, "body": 1}
    for measure in MEASURES:
        for example in ({"id": 0}, {"text": "sea fox"}):
            assert ranking(weighted.like(**example, measure=measure)) == ranking(
                repeated.like(**example, measure=measure)
            )
