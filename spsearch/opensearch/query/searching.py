"""Runs a plan, and scores the server's hits again in float64, from the cached histograms."""

from collections.abc import Iterable

from spsearch.cluster.wire import FLOAT32, Json
from spsearch.measure.similarity import closeness
from spsearch.measure.sp import score
from spsearch.model.search import Match, TopDocs
from spsearch.opensearch.query.plan import LARGEST_K, Plan
from spsearch.opensearch.storage.own_fields import record_of


def run(plan: Plan, warnings: tuple[str, ...]) -> TopDocs:
    view, k = plan.view, plan.search.k
    if plan.search.fast and k <= LARGEST_K:
        body = plan.fast_search() | {"size": k + 1}
        matches = _rescored(plan, view.cluster.search(view.index, body)["hits"]["hits"])
        # With too few hits, as under a filter, or a tie at the last place, only a sweep can tell.
        if len(matches) > k and matches[k].score < matches[k - 1].score:
            return TopDocs(matches[:k], False, plan.statistics, warnings)
        floor = max(plan.least, matches[k - 1].score if len(matches) >= k else 0) * (1 - FLOAT32)
    else:
        floor = plan.find_floor()
    matches = _sweep(plan, floor)
    if floor > plan.least and plan.fell_short(floor, [match.score for match in matches]):
        matches = _sweep(plan, plan.least * (1 - FLOAT32))
    return TopDocs(matches, not plan.search.fast, plan.statistics, warnings)


def _sweep(plan: Plan, floor: float) -> list[Match]:
    pages = plan.view.cluster.pages(plan.view.index, plan.sweep(floor), most=plan.search.k)
    return _rescored(plan, (hit for page in pages for hit in page))


def _rescored(plan: Plan, hits: Iterable[Json]) -> list[Match]:
    examples = plan.search.examples
    matches = []
    for record in map(record_of, hits):
        if any(not example.keys().isdisjoint(record.vector) for example in examples):
            sp = score(plan.statistics, examples, record.vector)
            matches.append(
                Match(record.id, sp, closeness(sp, plan.own_score), record.document, record.vector)
            )
    return sorted(matches, key=lambda match: (-match.score, match.id))
