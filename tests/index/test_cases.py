"""What goes wrong for users of similar tools, on every engine. Cases that need a server are in ../server."""

import random

import pytest

import spsearch
from tests.support.oracle import (
    Oracle,
    as_documents,
    assert_as_fresh_build,
    assert_hits,
    ids_of,
    random_texts,
)

TINY = {"a": "red fox", "b": "red fox den", "c": "blue sea"}


def test_a_tiny_corpus_needs_no_options_and_k_may_exceed_it(make_index):
    index = make_index(TINY)
    assert ids_of(index.like(id="a")) == ["b"]
    assert ids_of(index.like(id="a", fast=True)) == ["b"]
    assert ids_of(index.like(text="red sea", k=100)) == ["c", "a", "b"]
    assert ids_of(index.like(text="red sea", k=10**9)) == ["c", "a", "b"]


def test_twins_find_each_other_at_score_0_and_similarity_1(make_index):
    index = make_index({"a": "same words", "b": "same words"})
    for example, twin in ("ab", "ba"):
        assert [(hit.id, hit.score, hit.similarity) for hit in index.like(id=example)] == [(twin, 0, 1)]


def test_blanks_are_indexed_and_as_examples_give_a_reason(make_index):
    blanks = [{"id": "1", "text": ""}, {"id": "2", "text": None}, {"id": "3"}, {"id": "4", "text": "!!!"}]
    index = make_index(blanks + as_documents(TINY))
    assert len(index) == 7
    for result in [*index.like_each(ids=[1, 2, 3, 4]), index.like(text="!!!")]:
        assert (len(result), result.reason) == (0, "The example has no terms to search for.")
    assert_hits(index.like(id="a"), Oracle(TINY | dict.fromkeys("1234", "")).like(["a"]))
    assert "shares a term" in index.like(text="unheard").reason


def test_an_empty_index_answers_with_no_hits(make_index):
    index = make_index()
    assert (len(index), len(index.like(text="fox")), index.verify().ok) == (0, 0, True)


def test_scripts_without_spaces(make_index):
    index = make_index({"a": "北京今天下雨", "b": "北京明天下雨", "c": "我喜欢猫"})
    (hit,) = index.like(id="a", explain=True)
    assert (hit.id, {part.term for part in hit.explanation}) == ("b", {"北京", "天下", "下雨"})


def test_arrays_and_several_fields_form_one_bag(make_index):
    documents = [
        {"id": "array", "text": ["red fox", "red den"]},
        {"id": "fields", "text": "red fox", "page": {"title": "red den"}},
        {"id": "counts", "text": {"red": 2, "fox": 1, "den": 1}},
        {"id": "other", "text": "red fox den"},
        {"id": "unrelated", "text": "sea"},
    ]
    index = make_index(documents, text_fields=["text", "page.title"])
    result = index.like(text="red fox red den")
    assert [hit.id for hit in result if hit.similarity == 1] == ["array", "counts", "fields"]
    assert [hit.document for hit in result] == [documents[i] for i in (0, 2, 1, 3)]


def test_shards_and_the_order_of_loading_change_nothing(make_index):
    texts = random_texts(13) | dict.fromkeys(["t2", "t10", "t1"], "w1 w2 w300")
    shuffled = random.Random(1).sample(as_documents(texts), len(texts))
    one, five = make_index(texts), make_index(shuffled, shards=5)
    assert one.like_each(ids=texts, k=16) == five.like_each(ids=texts, k=16)
    for index in (one, five):
        assert ids_of(index.like(text="w1 w2 w300", k=2)) == ["t1", "t10"]
        assert ids_of(index.like(text="w1 w2 w300", k=2, fast=True)) == ["t1", "t10"]


def test_after_deletes_and_replacements_scores_are_those_of_a_fresh_build(make_index):
    texts = {id: f"{text} common" for id, text in random_texts(100).items()}
    index = make_index(texts)
    index.like(id="d50")  # Fills any cache.
    assert index.delete([f"d{i}" for i in range(5)] + ["never"]) == 5
    replaced = dict(zip([f"d{i}" for i in range(5, 10)], random_texts(5, seed=1).values(), strict=True))
    index.add(as_documents(replaced))
    assert_as_fresh_build(index, {id: text for id, text in texts.items() if int(id[1:]) >= 5} | replaced)


def test_adding_twice_is_adding_once_and_the_last_of_an_id_wins(make_index):
    texts = random_texts(30)
    index = make_index(texts)
    index.add([{"id": "d0", "text": "first"}, *as_documents(texts), {"id": "d1", "text": "w1 last"}])
    assert_as_fresh_build(index, texts | {"d1": "w1 last"})


def test_one_similarity_cut_off_serves_short_and_long_examples(make_index):
    short, long = "w1 w2 w3 s1 s2", " ".join(f"w{i}" for i in range(500))
    index = make_index(random_texts(40) | {"s": short, "s2": short, "l": long, "l2": long})
    for id in ("s", "l"):
        copy, *weak = index.like(id=id)
        assert (copy.id, copy.similarity) == (id + "2", 1)
        assert 0 < max(hit.similarity for hit in weak) < 0.5
        assert ids_of(index.like(id=id, min_similarity=1)) == [id + "2"]


@pytest.mark.parametrize("fast", [False, True])
def test_a_filter_applies_before_candidates_are_chosen(make_index, fast):
    close = [{"id": f"a{i}", "text": f"the red fox den {i}", "tenant": "A"} for i in range(500)]
    weak = [{"id": f"b{i}", "text": f"the blue sea {i}", "tenant": "B"} for i in range(3)]
    result = make_index(close + weak).like(text="the red fox den", where={"tenant": "B"}, fast=fast)
    assert ids_of(result) == ["b0", "b1", "b2"]


def test_long_examples_and_huge_counts_get_an_exact_answer(make_index):
    rng = random.Random(0)
    terms = [f"w{i}" for i in range(5000)]
    texts = random_texts(60) | {f"long{i}": " ".join(rng.choices(terms, k=3000)) for i in range(12)}
    texts |= {"chant": "w7 " * 100_000, "example": " ".join(terms + rng.choices(terms, k=15_000))}
    index, oracle = make_index(texts), Oracle(texts)
    assert_hits(index.like(id="example"), oracle.like(["example"]))
    assert_hits(index.like(text=texts["example"], k=3), oracle.like(texts=[texts["example"]], k=3))
    assert_hits(index.like(text="w7 " * 70_000), oracle.like(texts=["w7 " * 70_000]))
    assert len(index.like(id="example", fast=True)) == 10


def test_a_document_with_very_many_terms_is_scored(make_index):
    texts = {"book": " ".join(f"word{i}" for i in range(130_000)), "a": "word1 word129999", "b": "sea"}
    assert_hits(make_index(texts).like(id="a"), Oracle(texts).like(["a"]))


def test_many_examples_are_all_left_out_and_many_hits_all_come(make_index):
    texts = random_texts(1200)
    index, oracle = make_index(texts), Oracle(texts)
    for ids in (list(texts)[:3], list(texts)[:1000]):
        assert_hits(index.like(id=ids), oracle.like(ids))
    assert_hits(index.like(text="w0 w1 w2", k=5000), oracle.like(texts=["w0 w1 w2"], k=5000))


def test_an_unknown_id_or_index_is_named(make_index, each_engine):
    with pytest.raises(spsearch.NotFoundError, match="'nobody'"):
        make_index(TINY).like(id=["a", "nobody"])
    with pytest.raises(spsearch.NotFoundError, match="absent"):
        spsearch.open(f"{each_engine}/absent")
