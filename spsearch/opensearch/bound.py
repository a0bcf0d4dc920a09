"""A query, with no script, that passes every document whose Sp can reach a floor.

For one example q, a document d and a floor f, multiplying out the union turns `Sp(q, d) >= f` into

    sum over shared terms of (weight + f)  -  f * |d|  >=  f * |q|

The left side only grows if each weight is replaced by its best, `weight(t, q, q)`, if some terms are
taken as shared without a look, and if |d| is rounded down. What is left is a sum of constant scores,
which the server adds up natively and holds against `min_score`.

With several examples the same holds for |q| the size of the largest, and for a term's best weight the
mean over the examples of `weight(t, e, e) * |q| / |e|`, since `|e| + |d| - shared` is at least
`|e| + (terms of d in no example)`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

from spsearch.measure.sp import weight
from spsearch.model.documents import TermVector
from spsearch.opensearch.cache import Term
from spsearch.opensearch.link import Json
from spsearch.opensearch.stored import SIZE, VECTOR

MOST_TERMS = 700  # Of the default limit of 1,024 clauses. The rest is for sizes and the user's filter.
# Terms in a larger share of the documents are taken as shared. On arXiv abstracts that skips two thirds
# of the postings and lets a few hundred more documents through.
COMMON = 0.4
_SIZE_STEP = 1.08  # Ranges of size, in the ratio by which |q| + |d| grows across each.
_MOST_RANGES = 24
_MARGIN = 1e-4  # Covers float32 sums of as many clauses as are allowed, each off by 6e-8.


@dataclass(frozen=True, slots=True)
class Bound:
    clauses: list[Json]
    min_score: float


def bound(n: int, examples: Sequence[TermVector], terms: Mapping[str, Term], floor: float) -> Bound | None:
    """Return None if the floor is too low to rule any document out."""
    size = max(map(len, examples))
    worth: dict[str, float] = defaultdict(lambda: floor)
    for example in examples:
        for name, count in example.items():
            histogram = terms[name].histogram
            best = weight(n, histogram, count, count) if histogram else 0.0
            worth[name] += best * size / len(example) / len(examples)

    # Where there are too many terms, look up those that say the most for their cost.
    rare = [name for name in worth if terms[name].documents <= COMMON * n]
    looked_up = sorted(rare, key=worth.__getitem__, reverse=True)[:MOST_TERMS]
    total = sum(worth.values())
    assumed = total - sum(worth[name] for name in looked_up)

    # Scores cannot be negative, so short documents get a bonus in place of long ones a penalty.
    edges = _size_edges(size, total / floor - size)
    needed = floor * (size + edges[-1]) - assumed
    if needed <= 0:
        return None
    clauses = [_constant({"term": {VECTOR: terms[name].token}}, worth[name]) for name in looked_up]
    for low, high in pairwise(edges):
        clauses.append(_constant({"range": {SIZE: {"gte": low, "lt": high}}}, floor * (edges[-1] - low)))
    return Bound(clauses, needed * (1 - _MARGIN))


def _size_edges(size: int, largest: float) -> list[int]:
    """Cut the sizes from 0 to the largest that can reach the floor into ranges."""
    span = max(largest, 1.0) / size + 1
    step = max(_SIZE_STEP, span ** (1 / _MOST_RANGES))
    edges = {min(ceil(size * (min(step**i, span) - 1)), 2**31 - 1) for i in range(_MOST_RANGES + 1)}
    return sorted(edges)


def _constant(query: Json, score: float) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}
