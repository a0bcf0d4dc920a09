"""The signals. Each compares every candidate y with one example q, and gives NaN where it cannot tell.

To add one, write its function, add its row to `signals_of`, and give it a naive twin in `reference.py`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spsearch.measure import sp
from spsearch.measure.landmarks import NEAREST, Array
from spsearch.measure.learned import fields
from spsearch.measure.learned.candidates import Candidates
from spsearch.model.learned import FieldKind, Learned
from spsearch.model.links import labels_of

FLOOR = 0.05  # Keeps the logarithm of a weak score from outweighing the differences among the strong ones.
VOTER_POWER = 4  # A candidate with half the best one's score has a sixteenth of its vote.


class Signal(NamedTuple):
    name: str
    meaning: str
    """What a higher value says of a hit, in words that follow "The hit"."""
    compute: Callable[[Candidates, int], Array]
    """Takes the example's row. It returns a value for each row, of which the candidates' are used."""

    def favours(self, weight: float) -> str:
        return self.meaning


def related(c: Candidates, q: int) -> Array:
    return _against_best(c, c.related, floor=0.001)


def crowding(c: Candidates, q: int) -> Array:
    nearest = min(NEAREST, c.landmark_cosines.shape[1])
    return np.log(np.partition(c.landmark_cosines, -nearest)[:, -nearest:].mean(axis=1) + 0.001)


def size(c: Candidates, q: int) -> Array:
    return np.log(np.maximum(c.sizes, 1))


def size_gap(c: Candidates, q: int) -> Array:
    return np.abs(size(c, q) - np.log(c.sizes[q]))


def sp_score(c: Candidates, q: int) -> Array:
    own = c.by_term(q, c.counts)
    shared = np.flatnonzero(own)
    # Many candidates have the same count of a term, so each pair of term and count is weighed once.
    pairs, places = np.unique(
        c.columns[shared] << 32 | c.counts[shared].astype(np.int64), return_inverse=True
    )
    n, histograms, example = c.statistics.documents, c.statistics.histograms, c.vectors[q]
    weights = [
        sp.weight(n, histograms[term], example[term], pair & 0xFFFFFFFF) if term in histograms else 0.0
        for pair in pairs.tolist()
        for term in [c.terms[pair >> 32]]
    ]
    totals = np.bincount(c.rows[shared], np.array(weights)[places], len(c.sizes))
    return _against_best(c, totals / (c.sizes + c.sizes[q] - c.row_sums(own > 0)))


def bm25(c: Candidates, q: int) -> Array:
    return _against_best(c, c.row_sums(c.by_term(q, c.counts) * c.bm25_weights))


def bm25_back(c: Candidates, q: int) -> Array:
    for_itself = np.maximum(c.row_sums(c.counts * c.bm25_weights), 1e-9)
    return _against_best(c, c.row_sums(c.counts * c.by_term(q, c.bm25_weights)) / for_itself)


def rare_cosine(c: Candidates, q: int) -> Array:
    units = c.units(c.idf**2)
    return _against_best(c, c.row_sums(units * c.by_term(q, units)))


def profile(c: Candidates, q: int) -> Array:
    cosines: Array = np.einsum("ij,j->i", c.profiles, c.profiles[q])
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


def embedding(field: str, c: Candidates, q: int) -> Array:
    own, cosines = fields.embedding_of(c.documents[q], field), np.full(c.size, np.nan)
    for row in range(0 if own is None else c.size):
        other = fields.embedding_of(c.documents[row], field)
        if own is not None and other is not None and len(other) == len(own):
            cosines[row] = own @ other / np.sqrt((own @ own) * (other @ other))
    return cosines


def distance(field: str, kind: FieldKind, c: Candidates, q: int) -> Array:
    positions = np.array([fields.position_of(document, field, kind) for document in c.documents])
    return np.log1p(np.abs(positions - positions[q]))


def same_value(field: str, c: Candidates, q: int) -> Array:
    values = [labels_of(document, field) for document in c.documents]
    return np.array(
        [not each.isdisjoint(values[q]) if each and values[q] else np.nan for each in values], float
    )


def signals_of(learned: Learned) -> list[Signal]:
    """The table of signals, as far as the index has the fields that they read."""
    table = [
        Signal("related", "scores high by related", related),
        Signal("crowding", "is near many documents", crowding),
        Signal("size", "has many terms", size),
        Signal("size gap", "differs from the example in length", size_gap),
        Signal("sp", "scores high by Sp", sp_score),
        Signal("bm25", "scores high by BM25", bm25),
        Signal("bm25 back", "would find the example by BM25", bm25_back),
        Signal("rare cosine", "shares the example's rarest terms", rare_cosine),
        Signal("profile", "is near the same documents as the example", profile),
    ]
    if learned.title_field:
        table += [
            Signal("title words", "has the words of the example's title", title_words),
            Signal("title words back", "has a title whose words are in the example", title_words_back),
            Signal("title letters", "has a title spelled like the example's", title_letters),
        ]
    if learned.links_field or learned.links:
        table += [
            Signal("votes", "is linked from other close documents", votes),
            Signal("shared votes", "is linked from close documents that have few links", shared_votes),
        ]
    if field := learned.vector_field:
        table.append(Signal("vector", f"is close to the example in {field}", partial(embedding, field)))
    for field, kind in learned.fields.items():
        if kind == "category":
            table.append(Signal(f"same {field}", f"has the example's {field}", partial(same_value, field)))
        else:
            table.append(
                Signal(f"{field} gap", f"is far from the example in {field}", partial(distance, field, kind))
            )
    return table


def _against_best(c: Candidates, scores: Array, floor: float = FLOOR) -> Array:
    return np.log(scores[: c.size] / (scores[: c.size].max() or 1) + floor)


def _share(part: Array, whole: Array) -> Array:
    share: Array = part / np.where(whole > 0, whole, np.nan)
    return share


def _vote_weights(c: Candidates) -> Array:
    weights: Array = (c.related / (c.related.max() or 1)) ** VOTER_POWER
    return weights
