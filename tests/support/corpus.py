"""Generated documents, and what the reference says their ranking is."""

import itertools
import math
import random
from collections import Counter

import pytest

from spsearch.measure import landmarks
from spsearch.measure.reference import Reference, Related
from spsearch.measure.rounding import round_score


def generated(size, seed=0, *, vocabulary=400, longest=30, prefix="d"):
    """Documents of ready-made counts, with Zipf's frequencies, and ids in no order."""
    rng = random.Random(seed)
    terms = [f"t{n}" for n in range(vocabulary)]
    shares = list(itertools.accumulate(1 / rank for rank in range(1, vocabulary + 1)))
    return [
        {
            "id": f"{prefix}{number}",
            "text": dict(Counter(rng.choices(terms, cum_weights=shares, k=rng.randint(0, longest)))),
            "group": number % 7,
        }
        for number in rng.sample(range(size), size)
    ]


class Exhaustive:
    def __init__(self, documents):
        self.documents = list({document["id"]: document for document in documents}.values())
        self.reference = Reference(document["text"] for document in self.documents)

    def top(self, examples, k, passes=lambda _: True):
        hits = [
            (
                d["id"],
                round_score(math.fsum(self.reference.sp(x, d["text"]) for x in examples) / len(examples)),
            )
            for d in self.documents
            if passes(d) and any(x.keys() & d["text"].keys() for x in examples)
        ]
        return sorted(hits, key=lambda hit: (-hit[1], hit[0]))[:k]


class ExhaustiveRelated:
    def __init__(self, documents):
        vectors = {document["id"]: document["text"] for document in documents}
        self.documents = {document["id"]: document for document in documents}
        self.reference = Reference(vectors.values())
        self._units = {id: self.reference.unit(vector) for id, vector in vectors.items()}
        chosen = sorted(vectors, key=lambda id: (landmarks.sample_hash(id), id))[: landmarks.LANDMARKS]
        self._related = Related(self.reference, {id: vectors[id] for id in chosen})

    def score(self, examples, id):
        scores = [self._related.score(self.reference.unit(x), id, self._units[id]) for x in examples]
        return math.fsum(scores) / len(examples)

    def top(self, examples, k, passes=lambda _: True):
        hits = [
            (id, self.score(examples, id))
            for id, d in self.documents.items()
            if passes(d) and any(x.keys() & d["text"].keys() for x in examples)
        ]
        best = sorted(hits, key=lambda hit: (-round(hit[1], 10), hit[0]))[:k]
        return [(id, pytest.approx(score, rel=1e-9)) for id, score in best]


def ranking(result):
    return [(hit.id, hit.score) for hit in result]
