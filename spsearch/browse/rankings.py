"""The rankings that an index offers, each of which answers an example with a column of hits."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis
from spsearch.evaluation.comparison.cluster_index import ClusterIndex, DirectIndex, MirroredIndex
from spsearch.index.index import Index
from spsearch.mirroring import MirrorEngine
from spsearch.model.results import Hit
from spsearch.model.where import Condition
from spsearch.opensearch.engine import OpenSearchEngine
from spsearch.ranking.measures import MEASURES
from spsearch.relevance.questions import Example

LEARNED = "learned"


@dataclass(frozen=True, slots=True)
class Scope:
    """How many hits, and among which documents. The filters are those of `Index.like`."""

    k: int
    where: Mapping[str, Any] = field(default_factory=dict)
    filter: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Column:
    hits: Sequence[Hit]
    notes: Sequence[str]
    """Why there are no hits, or what may be wrong with them."""
    seconds: float


@dataclass(frozen=True, slots=True)
class Ranking:
    label: str
    about: str
    column: Callable[[Example, Scope], Column]


def rankings_of(index: Index) -> dict[str, Ranking]:
    """The rankings that the index has now, by the names that `compare` gives them."""
    settings, engine, rankings = index.settings, index.engine, {}
    for measure in ["sp", "related", settings.measure, *([LEARNED] if settings.learned else [])]:
        label, about = "Sp" if measure == "sp" else measure, f"Finds {MEASURES[measure].question}"
        rankings[measure] = Ranking(label, about, partial(_by_measure, index, measure))
    if isinstance(engine, MirrorEngine) or (isinstance(engine, OpenSearchEngine) and settings.keep_text):
        about = "The server's own, with its defaults"
        rankings["mlt-default"] = Ranking("more_like_this", about, partial(_by_more_like_this, index))
    return rankings


def learned_from(index: Index, example: Example) -> bool:
    """Whether the example shaped the index's weights, or gave it links that vote."""
    learned = index.settings.learned
    return learned is not None and (example.id in learned.examples or example.id in learned.links)


def _by_measure(index: Index, measure: str, example: Example, scope: Scope) -> Column:
    started = time.perf_counter()
    result = index.like(
        **example.arguments, k=scope.k, where=scope.where, filter=scope.filter, measure=measure, explain=True
    )
    seconds = time.perf_counter() - started
    notes = [*filter(None, [result.reason]), *result.warnings]
    if measure == LEARNED and learned_from(index, example):
        notes.append("It learned from this example, so it may do better here than on others.")
    return Column(result, notes, seconds)


def _by_more_like_this(index: Index, example: Example, scope: Scope) -> Column:
    where: Sequence[Condition] | None = ()
    if scope.where:  # The conditions come from a plan, so that ranges mean what they mean to `like`.
        plan = index.plan(**example.arguments, where=scope.where)
        where = plan.where if plan else None
    server: ClusterIndex
    if isinstance(index.engine, MirrorEngine):
        server = MirroredIndex(index)
    else:
        server = DirectIndex(index)  # It is made for each request, since an alias may have moved.
        server.prepare([example])
    filters = [{"match_none": {}}] if where is None else server.filters(where)
    if scope.filter:
        filters.append(dict(scope.filter))
    started = time.perf_counter()
    hits = MoreLikeThis(server, {}).explained(example, scope.k, filters)
    seconds = time.perf_counter() - started
    reason = (
        f"The server found nothing{' that passes the filters' if scope.where or scope.filter else ''}. "
        "By default it uses only terms that occur twice in the example, and in five documents."
    )
    return Column(hits, [] if hits else [reason], seconds)
