"""The signals. Each compares every candidate y with one example q, and gives NaN where it cannot tell.

To add one, write its function, add its row to the table, and give it a naive twin in `reference.py`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spsearch.measure import sp
from spsearch.measure.landmarks import NEAREST
from spsearch.measure.learned import fields
from spsearch.measure.learned.candidates import Candidates
from spsearch.model.arrays import Array
from spsearch.model.learned import FieldKind, Learned
from spsearch.model.links import labels_of

FLOOR = 0.05  # Keeps the logarithm of a weak score from outweighing the differences among the strong ones.
VOTER_POWER = 4  # A candidate with half the best one's score has a sixteenth of its vote.


class Signal(NamedTuple):
    name: str
    compute: Callable[[Candidates, int], Array]
    """Takes the example's row. It returns a value for each row, of which the candidates' are used."""
    high: str
    """What a high value says of a hit, in words that follow "A hit ranks higher if it"."""
    low: str

    def favours(self, weight: float) -> str:
        return self.low if weight < 0 else self.high


def related(c: Candidates, q: int) -> Array:
    return _log_ratio_to_best(c, c.related, floor=0.001)


def rank(c: Candidates, q: int) -> Array:
    return np.log1p(np.arange(c.size))


def crowding(c: Candidates, q: int) -> Array:
    nearest = min(NEAREST, c.landmark_cosines.shape[1])
    means: Array = np.partition(c.landmark_cosines, -nearest)[:, -nearest:].mean(axis=1)
    return np.log(means + 0.001)


def size(c: Candidates, q: int) -> Array:
    logs: Array = np.log(c.distinct_terms)
    return logs


def size_gap(c: Candidates, q: int) -> Array:
    return np.abs(size(c, q) - math.log(c.distinct_terms[q]))


def sp_score(c: Candidates, q: int) -> Array:
    example_counts = c.by_term(q, c.counts)
    shared = np.flatnonzero(example_counts)
    # Many candidates have the same count of a term, so each pair of term and count is weighed once.
    packed = c.columns[shared] << 32 | c.counts[shared].astype(np.int64)
    pairs, places = np.unique(packed, return_inverse=True)
    n, histograms, example = c.statistics.documents, c.statistics.histograms, c.vectors[q]
    weights = [
        sp.weight(n, histograms[term], example[term], pair & 0xFFFFFFFF) if term in histograms else 0.0
        for pair in pairs.tolist()
        for term in [c.terms[pair >> 32]]
    ]
    totals = np.bincount(c.rows[shared], np.array(weights)[places], len(c.distinct_terms))
    unions = c.distinct_terms + c.distinct_terms[q] - c.row_sums(example_counts > 0)
    return _log_ratio_to_best(c, totals / unions)


def bm25(c: Candidates, q: int) -> Array:
    return _log_ratio_to_best(c, c.row_sums(c.by_term(q, c.counts) * c.bm25_weights))


def bm25_back(c: Candidates, q: int) -> Array:
    for_itself = np.maximum(c.row_sums(c.counts * c.bm25_weights), 1e-9)
    return _log_ratio_to_best(c, c.row_sums(c.counts * c.by_term(q, c.bm25_weights)) / for_itself)


def rare_cosine(c: Candidates, q: int) -> Array:
    units = c.unit_weights(c.idf**2)
    return _log_ratio_to_best(c, c.row_sums(units * c.by_term(q, units)))


def profile(c: Candidates, q: int) -> Array:
    cosines: Array = np.einsum("ij,j->i", c.profiles, c.profiles[q])
    return cosines


def neighbourhood(c: Candidates, q: int) -> Array:
    """As `profile`, with the best candidates standing in for the example."""
    profiles = c.profiles[: c.size]
    centre = np.einsum("i,ij->j", _vote_weights(c), profiles)
    cosines: Array = np.einsum("ij,j->i", profiles, centre) / max(np.sqrt((centre**2).sum()), 1e-9)
    return cosines


def title_words(c: Candidates, q: int) -> Array:
    return _share(c.row_sums(c.by_term(q, c.title_weights)), c.row_sums(c.title_weights)[q])


def title_words_back(c: Candidates, q: int) -> Array:
    return _share(c.row_sums(c.title_weights * (c.by_term(q, c.counts) > 0)), c.row_sums(c.title_weights))


def title_letters(c: Candidates, q: int) -> Array:
    rows, columns, weights = c.title_trigrams
    own = np.bincount(columns, weights * (rows == q))
    cosines = np.bincount(rows, weights * own[columns], len(c.titles))
    return np.where([bool(title and c.titles[q]) for title in c.titles], cosines, np.nan)


def votes(c: Candidates, q: int) -> Array:
    voters, targets, _ = c.links
    return np.log1p(4 * np.bincount(targets, _vote_weights(c)[voters], c.size))


def shared_votes(c: Candidates, q: int) -> Array:
    voters, targets, link_counts = c.links
    return np.log1p(4 * np.bincount(targets, _vote_weights(c)[voters] / link_counts[voters], c.size))


def votes_back(c: Candidates, q: int) -> Array:
    voters, targets, _ = c.links
    return np.log1p(4 * np.bincount(voters, _vote_weights(c)[targets], c.size))


def embedding(field: str, c: Candidates, q: int) -> Array:
    own, cosines = fields.embedding_of(c.documents[q], field), np.full(c.size, np.nan)
    if own is None:
        return cosines
    for row in range(c.size):
        other = fields.embedding_of(c.documents[row], field)
        if other is not None and len(other) == len(own):
            cosines[row] = own @ other / np.sqrt((own @ own) * (other @ other))
    return cosines


def distance(field: str, kind: FieldKind, c: Candidates, q: int) -> Array:
    numbers = np.array([fields.number_of(document, field, kind) for document in c.documents])
    gaps: Array = np.abs(numbers - numbers[q])
    return np.log1p(gaps)


def same_value(field: str, c: Candidates, q: int) -> Array:
    values = [labels_of(document, field) for document in c.documents]
    return np.array(
        [not each.isdisjoint(values[q]) if each and values[q] else np.nan for each in values], float
    )


# `related` must come first: fitting penalises the first weight least, so it decides when examples are few.
TERM_SIGNALS = (
    Signal("related", related, "scores high by related", "scores low by related"),
    Signal("rank", rank, "is far down by related", "is near the top by related"),
    Signal("crowding", crowding, "is near many documents", "is near few documents"),
    Signal("size", size, "is long", "is short"),
    Signal("size gap", size_gap, "differs from the example in length", "is about as long as the example"),
    Signal("sp", sp_score, "scores high by Sp", "scores low by Sp"),
    Signal("bm25", bm25, "scores high by BM25", "scores low by BM25"),
    Signal("bm25 back", bm25_back, "says little that the example does not", "says more than the example"),
    Signal("rare cosine", rare_cosine, "shares the rarest terms", "shares commoner terms"),
    Signal("profile", profile, "is near the same documents as the example", "is near other documents"),
    Signal("neighbourhood", neighbourhood, "is like the other good hits", "differs from the other good hits"),
)
TITLE_SIGNALS = (
    Signal("title words", title_words, "has the words of the example's title", "lacks the title's words"),
    Signal(
        "title words back", title_words_back, "has a title that the example uses", "has a title of its own"
    ),
    Signal(
        "title letters", title_letters, "has a title spelled much the same", "has a title spelled otherwise"
    ),
)
# A hit's number of links is not a signal. It drops when its link to the example is hidden, which would leak.
LINK_SIGNALS = (
    Signal("votes", votes, "is linked from other good hits", "is not linked from other good hits"),
    Signal(
        "shared votes", shared_votes, "is one of few links of good hits", "is one of many links of good hits"
    ),
    Signal("votes back", votes_back, "links to other good hits", "links to no other good hit"),
)


def signals_of(learned: Learned) -> list[Signal]:
    """Return the signals above, as far as the index has what they read, and then the user's own."""
    table = list(TERM_SIGNALS)
    table += TITLE_SIGNALS if learned.title_field else ()
    table += LINK_SIGNALS if learned.links_field or learned.links else ()
    if field := learned.vector_field:
        cosine = partial(embedding, field)
        table.append(Signal(f"{field} cosine", cosine, f"has a close {field}", f"has a distant {field}"))
    return table + [_field_signal(field, kind) for field, kind in learned.fields.items()]


def _field_signal(field: str, kind: FieldKind) -> Signal:
    if kind == "category":
        same = partial(same_value, field)
        return Signal(f"same {field}", same, f"has the same {field}", f"has another {field}")
    gap = partial(distance, field, kind)
    return Signal(f"{field} distance", gap, f"is far off in {field}", f"is close in {field}")


def _log_ratio_to_best(c: Candidates, scores: Array, floor: float = FLOOR) -> Array:
    return np.log(scores[: c.size] / (scores[: c.size].max() or 1) + floor)


def _share(part: Array, whole: Array) -> Array:
    share: Array = part / np.where(whole > 0, whole, np.nan)
    return share


def _vote_weights(c: Candidates) -> Array:
    weights: Array = (c.related / (c.related.max() or 1)) ** VOTER_POWER
    return weights
