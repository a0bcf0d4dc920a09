"""The measures the slow and obvious way. This shares no code with the fast paths, so it can check them."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping


class Reference:
    """A collection, kept as plain counts of how many documents have each term how often."""

    def __init__(self, documents: Iterable[Mapping[str, int]]) -> None:
        self.size = 0
        self.histograms: dict[str, Counter[int]] = defaultdict(Counter)
        self._weights: dict[tuple[str, int, int], float] = {}
        for document in documents:
            self.size += 1
            for term, count in document.items():
                self.histograms[term][count] += 1

    def weight(self, term: str, a: int, b: int) -> float:
        if term not in self.histograms:
            return 0.0
        if (term, a, b) not in self._weights:
            between = sum(n for count, n in self.histograms[term].items() if min(a, b) <= count <= max(a, b))
            self._weights[term, a, b] = math.log(self.size / max(between, 1))
        return self._weights[term, a, b]

    def sp(self, x: Mapping[str, int], y: Mapping[str, int]) -> float:
        shared = x.keys() & y.keys()
        if not shared:
            return 0.0
        return math.fsum(self.weight(term, x[term], y[term]) for term in shared) / len(x.keys() | y.keys())

    def unit(self, x: Mapping[str, int]) -> dict[str, float]:
        """`related`'s vector of a document or an example."""
        weights = {}
        for term, count in x.items():
            df = sum(self.histograms[term].values()) if term in self.histograms else 1
            weights[term] = math.log(1 + count) * math.log(max(self.size, 1) / df) ** 0.6
        length = math.hypot(*weights.values()) or 1.0
        return {term: weight / length for term, weight in weights.items()}


class Related:
    """`related`, given the landmarks' term vectors by their ids."""

    def __init__(self, reference: Reference, landmarks: Mapping[str, Mapping[str, int]]) -> None:
        self._landmarks = {id: reference.unit(vector) for id, vector in landmarks.items()}

    def score(self, q: Mapping[str, float], id: str, y: Mapping[str, float], floor: float = 0.0) -> float:
        """Take unit vectors. A score under the floor is not finished, but the result is under it too."""
        others = (landmark for other, landmark in self._landmarks.items() if other != id)
        shared, nearest = cosine(q, y), [0.0] * (min(len(self._landmarks) - (id in self._landmarks), 5) or 1)
        score = shared / math.sqrt(0.001)
        for landmark in others:
            if score < floor:  # More landmarks can only lower it.
                break
            heapq.heappushpop(nearest, cosine(landmark, y))
            score = shared / math.sqrt(math.fsum(nearest) / len(nearest) + 0.001)
        return score


def cosine(x: Mapping[str, float], y: Mapping[str, float]) -> float:
    return math.fsum(x[term] * y[term] for term in x.keys() & y.keys())
