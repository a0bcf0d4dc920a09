"""Sp the slow and obvious way. It imports nothing from spsearch, so it can check every fast path."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping


class Reference:
    """A collection, kept as a plain tally of how many documents have each term how often."""

    def __init__(self, documents: Iterable[Mapping[str, int]]) -> None:
        self.size = 0
        self.tally: dict[str, Counter[int]] = defaultdict(Counter)
        self._weights: dict[tuple[str, int, int], float] = {}
        for document in documents:
            self.size += 1
            for term, count in document.items():
                self.tally[term][count] += 1

    def weight(self, term: str, a: int, b: int) -> float:
        if term not in self.tally:
            return 0.0
        if (term, a, b) not in self._weights:
            between = sum(n for count, n in self.tally[term].items() if min(a, b) <= count <= max(a, b))
            self._weights[term, a, b] = math.log(self.size / max(between, 1))
        return self._weights[term, a, b]

    def sp(self, x: Mapping[str, int], y: Mapping[str, int]) -> float:
        shared = x.keys() & y.keys()
        if not shared:
            return 0.0
        return math.fsum(self.weight(term, x[term], y[term]) for term in shared) / len(x.keys() | y.keys())
