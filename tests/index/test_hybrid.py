import math
import random
from collections import Counter

import pytest

import spsearch
from spsearch.measure.hybrid import DEPTH
from spsearch.measure.reference import Reference


def random_texts(size):
    rng = random.Random(size)
    words = (
        ["all", *(f"w{int(rng.expovariate(0.1))}" for _ in range(rng.randrange(30)))] for _ in range(size)
    )
    return {f"{n:03}": " ".join(each) for n, each in enumerate(words)}


def by_hand(texts, examples):
    """Return Sp and the hybrid of every other document, from nothing but the texts."""
    vectors = {id: Counter(text.split()) for id, text in texts.items()}
    reference, n = Reference(vectors.values()), len(vectors)
    df = Counter(term for vector in vectors.values() for term in vector)
    mean_length = sum(vector.total() for vector in vectors.values()) / n

    def bm25(x, y):
        norm = 1.2 * (0.25 + 0.75 * y.total() / mean_length)
        return sum(x[t] * math.log(1 + (n - df[t] + 0.5) / (df[t] + 0.5)) * y[t] / (y[t] + norm) for t in x)

    def mean(score):
        others = {id: y for id, y in vectors.items() if id not in examples}
        return {id: sum(score(vectors[e], y) for e in examples) / len(examples) for id, y in others.items()}

    return mean(reference.sp), mean(lambda x, y: reference.sp(x, y) * math.sqrt(bm25(x, y)))


def test_the_hybrid_is_sp_times_the_root_of_bm25_and_its_parts_add_up(make_index):
    texts = random_texts(40)
    index = make_index(texts)
    index.delete(["038", "039"])
    del texts["038"], texts["039"]
    for examples in (["001"], ["001", "002"]):
        _, expected = by_hand(texts, examples)
        hits = index.like(id=examples, measure="hybrid", explain=True)
        assert hits.exact
        assert [hit.score for hit in hits] == pytest.approx(sorted(expected.values(), reverse=True)[:10])
        for hit in hits:
            assert hit.score == pytest.approx(expected[hit.id])
            assert hit.score == pytest.approx(sum(part.share for part in hit.explanation))
        assert [hit.id for hit in hits] != [hit.id for hit in index.like(id=examples)]


def test_beyond_its_depth_it_says_that_it_is_approximate_and_shards_change_nothing(each_engine, new_target):
    texts = random_texts(DEPTH + 50)
    sp, expected = by_hand(texts, ["001"])
    window = sorted(sp, key=lambda id: (-round(sp[id], 11), id))[:DEPTH]
    with spsearch.create(new_target(each_engine), shards=3) as index:
        index.add({"id": id, "text": text} for id, text in texts.items())
        hits = index.like(id="001", k=DEPTH, measure="hybrid")
    assert not hits.exact
    assert {hit.id: hit.score for hit in hits} == pytest.approx({id: expected[id] for id in window})
