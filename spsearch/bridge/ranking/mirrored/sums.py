"""Ranks clauses that stand side by side in a `should` or a `must` as one clause, by the sum of their scores.

The cluster then gets one page of ids, where each clause's window would cost it more than its own queries do.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from spsearch.measure.rounding import settle
from spsearch.model.engine import Engine
from spsearch.model.search import Match, Search, TopDocs

_DEEPER = 4


@dataclass(frozen=True, slots=True)
class Addend:
    engine: Engine
    """Mirrors of the same indices give a document the same id."""
    search: Search
    boost: float


def retrieve(addends: Sequence[Addend], needs_all: bool, search: Search) -> TopDocs:
    """Return the exact best `search.k` by the sum. With `needs_all`, a document must match every addend.

    This is Fagin's threshold algorithm: a document that no list has reached scores at most the sum of the
    lists' last scores. Addends that weigh their examples alike on one mirror share a list, by their mean.
    """
    alike = defaultdict(list)
    for addend in addends:
        alike[addend.engine, addend.boost / len(addend.search.examples)].append(addend)
    # One clause's example can match the others, but not by the mean. So the examples are always candidates.
    examples = frozenset[str]().union(*(addend.search.exclude for addend in addends))
    allowed_examples = examples if search.only is None else examples.intersection(search.only)
    depth = search.k
    while True:
        candidates, threshold, is_all = set(allowed_examples), 0.0, True
        for (engine, weight), group in alike.items():
            vectors = [vector for addend in group for vector in addend.search.examples]
            (top,) = engine.search([replace(search, examples=vectors, exclude=examples, k=depth)])
            candidates.update(match.id for match in top.matches)
            if len(top.matches) == depth:
                threshold, is_all = threshold + weight * len(vectors) * top.matches[-1].score, False
        best = _sums(addends, needs_all, search, list(candidates))[: search.k] if candidates else []
        if is_all or (len(best) == search.k and best[-1].score >= threshold * (1 - 1e-9)):
            return TopDocs(best)
        depth *= _DEEPER


def _sums(addends: Sequence[Addend], needs_all: bool, search: Search, ids: list[str]) -> list[Match]:
    sums, matched = defaultdict[str, float](float), Counter[str]()
    for engine in dict.fromkeys(addend.engine for addend in addends):
        own = [addend for addend in addends if addend.engine is engine]
        among = replace(search, k=len(ids), only=ids)
        searches = [
            replace(among, examples=each.search.examples, exclude=each.search.exclude) for each in own
        ]
        for addend, top in zip(own, engine.search(searches), strict=True):
            for match in top.matches:
                sums[match.id] += addend.boost * match.score
            matched.update(match.id for match in top.matches)
    found = [
        Match(id, settle(sums[id]), 0, {}) for id in sums if not needs_all or matched[id] == len(addends)
    ]
    return sorted(found, key=lambda match: (-match.score, match.id))
