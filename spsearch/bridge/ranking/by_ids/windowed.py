"""Answers a search with a sort, a boost or aggregations: each clause matches a window of its best documents.

A window never depends on the page, so all pages are of one set of hits and have one total.
Under `--match builtin` the window is what gets our scores, and the server's other matches score 0.
"""

from collections.abc import Sequence
from functools import cache

from spsearch.bridge.ranking.by_ids.rewritten import RankedClause, RewrittenSearch
from spsearch.cluster.wire import Json, dumps, loads

# The share of a small index that a clause selects. Among 600 news articles, the newest of the best 5%
# are on the example's topic 74% of the time, and of the best third 49%.
_SELECTED = 0.05
_PAGE = 10
_ONLY_FOR_HITS = ("from", "post_filter", "search_after", "collapse", "rescore", "highlight", "suggest")


def answer(search: RewrittenSearch, clauses: Sequence[RankedClause]) -> Json:
    request = search.request
    is_scroll = "scroll" in request.params
    is_full = _put_windows(search, clauses, search.post_filter)
    reply = search.send()
    if is_full and (is_scroll or search.paging.end > request.window):
        search.warn(
            f"Under a boost or aggregations, a clause ranks only its best {request.window:,} documents. "
            "Raise --window for more."
        )
    # Aggregations come before `post_filter`, so they need the windows that it has not narrowed.
    is_narrowed = search.post_filter and any(each.orders_hits and not each.clause.builtin for each in clauses)
    if search.has_aggregations and is_narrowed and not is_scroll:
        _put_windows(search, clauses, [])
        body = {key: value for key, value in request.body.items() if key not in _ONLY_FOR_HITS}
        counted = request.send(body | {"size": 0})
        reply.update({key: counted[key] for key in counted.keys() & {"aggregations"}})
        reply["timed_out"] |= counted["timed_out"]
        reply["_shards"] = min(reply["_shards"], counted["_shards"], key=lambda shards: shards["successful"])
    return reply


def _put_windows(search: RewrittenSearch, clauses: Sequence[RankedClause], post_filter: list[Json]) -> bool:
    """Return whether some clause that orders the hits has filled its window."""
    size = search.request.window
    ordering = [(each, each.conditions + post_filter) for each in clauses if each.orders_hits]
    windows = [each.ranking.best(size, conditions) for each, conditions in ordering]
    every = {key for window in windows for key, _ in window}
    for (each, conditions), window in zip(ordering, windows, strict=True):
        # Each clause also scores the other clauses' documents, so that a sum lacks none of its parts.
        if len(window) < len(every):
            # A reranker must see its usual candidates, or their scores would change.
            depth = each.ranking.measure.depth
            among = every.union(dict(each.ranking.best(depth, conditions) if depth > size else ()))
            scored = each.ranking.best(len(among), conditions, among)
            window = [found for found in scored if found.key in every]
        search.put(each, window)
    count = cache(lambda conditions: search.request.count(loads(conditions)))
    for each in (each for each in clauses if not each.orders_hits):
        # Under a narrow filter, a full window would select all that pass, similar or not.
        selected = _selected(count(dumps(each.conditions))) if each.clause.selects else size
        search.put(each, each.ranking.best(min(selected, size), each.conditions))
    return any(len(window) >= size for window in windows)


def _selected(documents: int) -> int:
    """Return how many of the documents a clause selects. That is at least a page, unless they are few."""
    return max(round(documents * _SELECTED), min(_PAGE, max(documents // 4, 3)))
