"""A query, with no script, that passes every document whose Sp can reach a floor.

For one example q, a document d and a floor f, multiplying out the union turns `Sp(q, d) >= f` into

    sum over shared terms of (weight + f)  -  f * |d|  >=  f * |q|

The left side only grows if each weight is replaced by its best, `weight(t, q, q)`, if some terms are
assumed to be shared, and if |d| is rounded down. What is left is a sum of constant scores,
which the server adds up natively and compares with `min_score`.

With several examples the same holds for |q| the size of the largest, and for a term's best weight the
mean over the examples of `weight(t, e, e) * |q| / |e|`, since `|e| + |d| - shared` is at least
`|e| + (terms of d in no example)`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from spsearch.cluster.wire import Json
from spsearch.measure.sp import weight
from spsearch.model.documents import MAX_TERMS, TermVector
from spsearch.opensearch.query.cache import Term
from spsearch.opensearch.storage.own_fields import SIZE

MOST_TERMS = 700  # Of the default limit of 1,024 clauses. The rest is for sizes and the user's filter.
# How far assuming terms to be shared may raise an average document's bound, as a share of f * |q|. On arXiv
# abstracts this skips over half of the postings and lets some hundreds more documents through, where
# the two costs balance.
SLACK = 0.14
_COMMON = 0.15  # A term in fewer of the documents costs too little to be worth any slack.
# The most that a range of sizes spans, as a share of |q| + |d|. Documents over twice the example's size
# are seldom near the floor, so wider ranges do for them.
_SIZE_STEP, _LATE_SIZE_STEP = 0.06, 0.4
_MOST_RANGES = 60
_MARGIN = 1e-4  # Covers float32 sums of as many clauses as are allowed, each off by 6e-8.


def bound(
    n: int, examples: Sequence[TermVector], terms: Mapping[str, Term], floor: float, terms_field: str
) -> tuple[list[Json], float] | None:
    """Return the `should` clauses and the `min_score`, or None if the floor rules no document out."""
    size = max(map(len, examples))
    gain: dict[str, float] = defaultdict(lambda: floor)
    for example in examples:
        for name, count in example.items():
            histogram = terms[name].histogram
            best = weight(n, histogram, count, count) if histogram else 0.0
            gain[name] += best * size / len(example) / len(examples)

    looked_up = _terms_to_query(n, terms, gain, SLACK * floor * size)
    total = sum(gain.values())
    assumed = total - sum(gain[name] for name in looked_up)

    # Scores cannot be negative, so short documents get a bonus in place of long ones a penalty.
    edges = _size_edges(size, total / floor - size)
    needed = floor * (size + edges[-1]) - assumed
    if needed <= 0:
        return None
    clauses = [constant_score({"term": {terms_field: terms[name].token}}, gain[name]) for name in looked_up]
    for low, high in pairwise(edges):
        clauses.append(constant_score({"range": {SIZE: {"gte": low, "lt": high}}}, floor * (edges[-1] - low)))
    return clauses, needed * (1 - _MARGIN)


def _terms_to_query(n: int, terms: Mapping[str, Term], gain: Mapping[str, float], slack: float) -> list[str]:
    """Return the terms to put in the query. The others are assumed to be shared.

    That raises the bound of the documents that lack such a term, which uses up `slack`. So the terms with
    the most postings for their slack are left out first. If too many remain, the lightest go too.
    """
    slack_of = {name: gain[name] * (n + 1 - min(terms[name].documents, n)) / (n + 1) for name in gain}
    kept = []
    for name in sorted(gain, key=lambda name: terms[name].documents / slack_of[name], reverse=True):
        if terms[name].documents > _COMMON * n and slack_of[name] <= slack:
            slack -= slack_of[name]
        else:
            kept.append(name)
    return sorted(kept, key=gain.__getitem__, reverse=True)[:MOST_TERMS]


def _size_edges(size: int, largest: float) -> list[int]:
    """Cut the sizes, from 0 towards the largest that can reach the floor, into ranges.

    Each is a power of two wide and starts at a multiple of that. So different queries use the same few
    ranges, and the server answers them from its filter cache.
    """
    edges = [0]
    while (low := edges[-1]) < min(largest, MAX_TERMS) and len(edges) <= _MOST_RANGES:
        share = _SIZE_STEP if low < 2 * size else _LATE_SIZE_STEP
        width = 1 << max(0, int(share * (size + low)).bit_length() - 1)
        edges.append(low + min(width, low & -low or width))
    return edges


def constant_score(query: Json, score: float) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}
