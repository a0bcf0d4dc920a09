"""Ranks the clauses that stand side by side in a `should` or a `must` as one clause, by their scores' sum.

The cluster then gets just one page of ids. A window for each clause would cost it more than its own queries.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from spsearch.bridge.mlt.clauses import objects
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.cluster.wire import Json
from spsearch.measure.rounding import round_score
from spsearch.model.arguments import listed
from spsearch.model.engine import Engine
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.statistics import Statistics

_DEPTH_FACTOR = 4
_ROUNDING = 1e-9  # A sum and a mean of the same scores differ by less than this share.

_Rankings = dict[Clause, MirrorRanking | None]


class Addend(NamedTuple):
    engine: Engine
    """Mirrors of the same indices give a document the same id."""
    search: Search
    boost: float


def combine(body: Json, rankings: _Rankings) -> _Rankings:
    """Return the clauses with each group of siblings as one. The others of a group leave the body."""
    if len(rankings) == 1:
        return rankings
    clauses, combined = {id(clause.node): clause for clause in rankings}, dict(rankings)
    for parts in [each["bool"] for each in objects(body.get("query")) if isinstance(each.get("bool"), dict)]:
        for occur in ("must", "should") if str(parts.get("minimum_should_match", 1)) == "1" else ("must",):
            siblings = [clauses[id(node)] for node in listed(parts.get(occur)) if id(node) in clauses]
            if len(siblings) > 1 and (total := _sum_of(siblings, rankings, occur)):
                gone = {id(clause.node) for clause in siblings[1:]}
                parts[occur] = [node for node in parts[occur] if id(node) not in gone]
                combined = {clause: each for clause, each in combined.items() if clause not in siblings}
                combined[total.clause] = total
    return combined


def _sum_of(siblings: Sequence[Clause], rankings: _Rankings, occur: str) -> MirrorRanking | None:
    """Return None if each needs a ranking of its own."""
    parts = [ranking for clause in siblings if (ranking := rankings[clause])]
    if not parts or (occur == "must" and len(parts) < len(siblings)):
        return None
    if any(each.clause.acts_as_filter or each.measure.reranker or each.search.filter for each in parts):
        return None
    if len({each.measure.name for each in parts}) > 1:  # A user's folder may have a measure of its own.
        return None
    named = [
        {"bool": {"filter": each.query_for_all([]), "_name": each.clause.name}}
        for each in parts
        if each.clause.name is not None
    ]
    total = replace(
        siblings[0],
        addends=tuple(siblings),
        boost=1,
        name=None,
        builtin=siblings[0].builtin and {"bool": {occur: [clause.builtin for clause in siblings]}},
        named_queries=tuple(named),
    )
    first, fields = parts[0], list(dict.fromkeys(name for each in parts for name in each.text_fields))
    return _Sum(
        first.request, total, first.search, first.measure, fields, first.ids, first.cache, parts, occur
    )


@dataclass
class _Sum(MirrorRanking):
    parts: Sequence[MirrorRanking]
    occur: str

    def statistics(self) -> Statistics:
        found = [each.statistics() for each in self.parts]
        return replace(found[0], histograms=dict(item for each in found for item in each.histograms.items()))

    def query_for_all(self, conditions: Sequence[Json]) -> Json:
        return {"bool": {self.occur: [each.query_for_all(conditions) for each in self.parts]}}

    def query_for_some(self, enough: float, conditions: Sequence[Json]) -> Json | None:
        return self.parts[0].query_for_some(enough, conditions) if self.occur == "should" else None

    def retrieve(self, searches: Sequence[Search]) -> list[TopDocs]:
        addends = [Addend(each.ids.view.engine, each.search, each.clause.boost) for each in self.parts]
        return [best_sums(addends, self.occur == "must", search) for search in searches]


def best_sums(addends: Sequence[Addend], needs_all: bool, search: Search) -> TopDocs:
    """Return the exact best `search.k` by the sum. With `needs_all`, a document must match every addend.

    Each mirror lists its best documents for all its addends at once. A document that is in no list scores at
    most the sum of the lists' last scores, so the lists grow until enough reach that (Fagin's threshold).
    """
    by_mirror = defaultdict(list)
    for addend in addends:
        by_mirror[addend.engine].append(addend)
    # One clause's example can be a hit of the others. The lists leave out all examples, so they are added.
    examples = frozenset[str]().union(*(addend.search.exclude for addend in addends))
    depth = search.k
    while True:
        candidates = set(examples if search.only is None else examples.intersection(search.only))
        threshold, is_all = 0.0, True
        for engine, own in by_mirror.items():
            joint, factor = _joint_search(own, replace(search, exclude=examples, k=depth))
            (top,) = engine.search([joint])
            candidates.update(match.id for match in top.matches)
            if len(top.matches) == depth:
                threshold, is_all = threshold + factor * top.matches[-1].score, False
        sums, matched = defaultdict[str, float](float), Counter[str]()
        for engine, own in by_mirror.items() if candidates else ():
            tops = engine.search(_separate_searches(own, search, candidates))
            for addend, top in zip(own, tops, strict=True):
                for match in top.matches:
                    sums[match.id] += addend.boost * match.score
                    matched[match.id] += 1
        hits = [id for id in sums if not needs_all or matched[id] == len(addends)]
        best = sorted((-round_score(sums[id]), id) for id in hits)[: search.k]
        if is_all or (len(best) == search.k and -best[-1][0] >= threshold * (1 - _ROUNDING)):
            return TopDocs([Match(id, -score, 0, {}) for score, id in best])
        depth *= _DEPTH_FACTOR


def _joint_search(addends: Sequence[Addend], search: Search) -> tuple[Search, float]:
    """Return a search of all the addends' examples, and the factor that makes its scores their sum."""
    examples = [example for addend in addends for example in addend.search.examples]
    boosts = [each.boost / len(each.search.examples) for each in addends for _ in each.search.examples]
    if len(set(boosts)) == 1:
        return replace(search, examples=examples), sum(boosts)
    return replace(search, examples=examples, boosts=boosts), len(boosts)


def _separate_searches(addends: Sequence[Addend], search: Search, ids: Collection[str]) -> list[Search]:
    among = replace(search, k=len(ids), only=ids)
    return [replace(among, examples=each.search.examples, exclude=each.search.exclude) for each in addends]
