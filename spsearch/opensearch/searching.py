"""Runs a plan, and reranks what the server finds in float64 from the cached histograms."""

from collections.abc import Callable, Iterable, Sequence

from spsearch.measure.sp import score
from spsearch.model.search import Match, Ranking
from spsearch.opensearch import plan as planning
from spsearch.opensearch.link import Json
from spsearch.opensearch.plan import FLOAT32, LARGEST_K, Plan
from spsearch.opensearch.stored import record_of


def run(plan: Plan, warnings: tuple[str, ...]) -> Ranking:
    site, k = plan.site, plan.search.k
    if plan.search.fast and k <= LARGEST_K:
        body = plan.fast_window() | {"size": k + 1}
        matches = _rerank(plan, site.link.search(site.index, body)["hits"]["hits"])
        # With too few hits, as under a filter, or a tie at the last place, only a sweep can tell.
        if len(matches) > k and matches[k].score < matches[k - 1].score:
            return Ranking(matches[:k], plan.own_score, False, plan.statistics, warnings)
        floor = max(plan.least, matches[k - 1].score if len(matches) >= k else 0) * (1 - FLOAT32)
    else:
        floor = find_floor(plan)
    matches = _sweep(plan, floor)
    if floor > plan.least and fell_short(plan, floor, [match.score for match in matches]):
        matches = _sweep(plan, plan.least * (1 - FLOAT32))
    return Ranking(matches, plan.own_score, not plan.search.fast, plan.statistics, warnings)


def find_floor(plan: Plan, send: Callable[[Json], Json] | None = None) -> float:
    """Return a score that every wanted hit reaches: the k-th of a window, or else the caller's least.

    `send` runs the search in place of the link. The bridge adds its caller's routing there.
    """
    site, k = plan.site, plan.search.k
    hits = []
    if k <= LARGEST_K:
        body = plan.window(*planning.FLOOR) | {"from": k - 1, "size": 1, "stored_fields": "_none_"}
        hits = (send(body) if send else site.link.search(site.index, body))["hits"]["hits"]
    return float(max(plan.least, hits[0]["_score"] if hits else 0) * (1 - FLOAT32))


def fell_short(plan: Plan, floor: float, scores: Sequence[float]) -> bool:
    """Whether a sweep proves nothing, because hits that set its floor were deleted just before it."""
    return len(scores) < plan.search.k or scores[-1] < floor


def _sweep(plan: Plan, floor: float) -> list[Match]:
    pages = plan.site.link.pages(plan.site.index, plan.sweep(floor), most=plan.search.k)
    return _rerank(plan, (hit for page in pages for hit in page))


def _rerank(plan: Plan, hits: Iterable[Json]) -> list[Match]:
    examples = plan.search.examples
    matches = [
        Match(record.id, score(plan.statistics, examples, record.vector), record.document, record.vector)
        for record in map(record_of, hits)
        if any(not example.keys().isdisjoint(record.vector) for example in examples)
    ]
    return sorted(matches, key=lambda match: (-match.score, match.id))
