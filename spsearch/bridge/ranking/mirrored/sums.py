"""Retrieves by the sum of several clauses' scores, for clauses that stand side by side in a `bool`.

The cluster then gets one page of ids, where a window for each clause would cost it more than its own queries.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from spsearch.measure.rounding import settle
from spsearch.model.engine import Engine
from spsearch.model.search import Match, Search, TopDocs

_DEEPER = 4
_ROUNDING = 1e-9  # A sum and a mean of the same scores differ by less than this share.


@dataclass(frozen=True, slots=True)
class Addend:
    engine: Engine
    """Mirrors of the same indices give a document the same id."""
    search: Search
    boost: float


def retrieve(addends: Sequence[Addend], needs_all: bool, search: Search) -> TopDocs:
    """Return the exact best `search.k` by the sum. With `needs_all`, a document must match every addend.

    Each mirror lists its best documents for all its addends at once. A document that is in no list scores at
    most the sum of the lists' last scores, so the lists grow until enough reach that (Fagin's threshold).
    """
    by_mirror = defaultdict(list)
    for addend in addends:
        by_mirror[addend.engine].append(addend)
    # One clause's example can be a hit of the others. The lists cannot score it so, and it is added to them.
    examples = frozenset[str]().union(*(addend.search.exclude for addend in addends))
    depth = search.k
    while True:
        candidates = set(examples if search.only is None else examples.intersection(search.only))
        threshold, is_all = 0.0, True
        for engine, own in by_mirror.items():
            together, factor = _together(own, replace(search, exclude=examples, k=depth))
            (top,) = engine.search([together])
            candidates.update(match.id for match in top.matches)
            if len(top.matches) == depth:
                threshold, is_all = threshold + factor * top.matches[-1].score, False
        sums, matched = defaultdict[str, float](float), Counter[str]()
        for engine, own in by_mirror.items() if candidates else ():
            for addend, top in zip(own, engine.search(_apart(own, search, candidates)), strict=True):
                for match in top.matches:
                    sums[match.id] += addend.boost * match.score
                    matched[match.id] += 1
        hits = [id for id in sums if not needs_all or matched[id] == len(addends)]
        best = sorted((-settle(sums[id]), id) for id in hits)[: search.k]
        if is_all or (len(best) == search.k and -best[-1][0] >= threshold * (1 - _ROUNDING)):
            return TopDocs([Match(id, -score, 0, {}) for score, id in best])
        depth *= _DEEPER


def _together(addends: Sequence[Addend], search: Search) -> tuple[Search, float]:
    """Return a search of all the addends' examples, and the factor that makes its scores their sum."""
    examples = [example for addend in addends for example in addend.search.examples]
    boosts = [each.boost / len(each.search.examples) for each in addends for _ in each.search.examples]
    if len(set(boosts)) == 1:
        return replace(search, examples=examples), sum(boosts)
    return replace(search, examples=examples, boosts=boosts), len(boosts)


def _apart(addends: Sequence[Addend], search: Search, ids: Collection[str]) -> list[Search]:
    among = replace(search, k=len(ids), only=ids)
    return [replace(among, examples=each.search.examples, exclude=each.search.exclude) for each in addends]
