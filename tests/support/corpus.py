"""Generated documents, and what the reference says their ranking is."""

import itertools
import math
import random
from collections import Counter

from spsearch.measure.reference import Reference
from spsearch.measure.rounding import settle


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
            (d["id"], settle(math.fsum(self.reference.sp(x, d["text"]) for x in examples) / len(examples)))
            for d in self.documents
            if passes(d) and any(x.keys() & d["text"].keys() for x in examples)
        ]
        return sorted(hits, key=lambda hit: (-hit[1], hit[0]))[:k]


def ranking(result):
    return [(hit.id, hit.score) for hit in result]
