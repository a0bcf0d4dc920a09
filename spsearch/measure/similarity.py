"""`similarity`, for every measure: from 0 to 1, and 1 only for the same terms and counts.

It starts from a match's closeness: what the hit has in common with the examples, over what they have in
common with themselves. A measure ignores some differences, such as a term that is in every document.
So where the closeness is 1, the weighted Jaccard similarity of the counts is used instead.
"""

from collections.abc import Sequence

from spsearch.measure.rounding import ROUNDING
from spsearch.model.documents import TermVector

LIKE_A_COPY = 1 - ROUNDING


def closeness(shared: float, own: float) -> float:
    return 1.0 if shared >= own * LIKE_A_COPY else shared / own


def similarity(close: float, examples: Sequence[TermVector], y: TermVector | None) -> float:
    """`y` is needed only where the closeness is 1."""
    if close < 1:
        return close
    overlaps = [1.0 if x is y else _overlap(x, y or {}) for x in examples if x]
    return sum(overlaps) / len(overlaps)


def _overlap(x: TermVector, y: TermVector) -> float:
    """Weighted Jaccard: the sum of the smaller counts over the sum of the larger."""
    shared = sum(min(x[t], y[t]) for t in x.keys() & y.keys())
    return shared / (sum(x.values()) + sum(y.values()) - shared)
