"""Random corpora, and the right answer for them by exhaustive search with the reference."""

import random
from collections import Counter

import pytest

from spsearch.measure.reference import Reference

_WORDS = [f"w{rank}" for rank in range(400)]
_ZIPF = [1 / (rank + 1) for rank in range(len(_WORDS))]


def random_texts(count, seed=0, prefix="d"):
    """Return `{id: text}` with Zipf's word frequencies and very unequal lengths."""
    rng = random.Random(seed)
    lengths = [rng.choice([2, 6, 20, 40, 120]) for _ in range(count)]
    return {f"{prefix}{i}": " ".join(rng.choices(_WORDS, _ZIPF, k=n)) for i, n in enumerate(lengths)}


def as_documents(texts):
    return [{"id": id, "text": text} for id, text in texts.items()]


class Oracle:
    def __init__(self, texts, binary=False):
        self._binary = binary
        self.vectors = {id: self.vector(text) for id, text in texts.items()}
        self.reference = Reference(self.vectors.values())

    def vector(self, text):
        return Counter(set(text.split()) if self._binary else text.split())

    def like(self, ids=(), texts=(), k=10, among=None):
        examples = [self.vectors[id] for id in ids] + [self.vector(text) for text in texts]
        scored = [
            (id, sum(self.reference.sp(example, vector) for example in examples) / len(examples))
            for id, vector in self.vectors.items()
            if id not in ids and (among is None or id in among) and any(e.keys() & vector for e in examples)
        ]
        return sorted(scored, key=lambda hit: (-round(hit[1], 11), hit[0]))[:k]


def ids_of(result):
    return [hit.id for hit in result]


def assert_hits(result, expected):
    assert ids_of(result) == [id for id, _ in expected]
    assert [hit.score for hit in result] == pytest.approx([score for _, score in expected], rel=1e-9)


def assert_as_fresh_build(index, texts):
    """The index holds just these texts, with the histograms and scores that a new index would have."""
    assert [id for id, _ in index.documents()] == sorted(texts)
    assert index.verify(queries=2).problems == ()
    oracle = Oracle(texts)
    for id in sorted(texts)[:: max(1, len(texts) // 3)]:
        assert_hits(index.like(id=id), oracle.like([id]))
