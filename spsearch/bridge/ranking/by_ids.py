"""Puts the best ids and their scores in the place of each clause, and leaves the rest to the cluster.

Where one clause's score alone orders the hits, `pager.py` answers. Under a sort, a boost or aggregations,
each clause matches a window of its best documents. A window never depends on the page, so all pages are of
one set of hits and have one total. Under `--match builtin` the window is what gets our scores, and the
server's other matches score 0.
"""

from collections.abc import Mapping, Sequence

from spsearch.bridge.mlt.ordering import sole_boost
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.mlt.surroundings import Surroundings
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.clause_ranking import ClauseRanking
from spsearch.bridge.ranking.pager import Pager
from spsearch.cluster.wire import Json

# The share of a small index that a clause matches as a filter. Among 600 news articles, the newest of
# the best 5% are on the example's topic 74% of the time, and of the best third 49%.
_FILTER_SHARE = 0.05
_PAGE = 10
_ONLY_FOR_HITS = ("from", "post_filter", "search_after", "collapse", "rescore", "highlight", "suggest")


def answer(request: SearchRequest, clauses: Mapping[Clause, ClauseRanking | None]) -> Json:
    """A clause has no ranking if its examples have no terms. Clauses that are not given stay as they are."""
    # Under --match builtin we only give the order, so a clause with no order to give is left to the server.
    replaced = [each for each in clauses if not each.builtin or (clauses[each] and not each.acts_as_filter)]
    around, rankings = Surroundings(request.body, replaced), []
    for clause in replaced:
        if ranking := clauses[clause]:
            rankings.append(ranking)
        else:
            clause.replace_with({"match_none": {}})

    marked = [each for each in rankings if around.is_in_query(each.clause) and not each.clause.builtin]
    fields = list(dict.fromkeys(field for each in marked for field in each.text_fields))
    highlights.mark(request.body, fields, (each.statistics() for each in marked))

    # Aggregations over every document that shares a term would describe the index, not the example.
    if len(rankings) == 1 and (rankings[0].clause.builtin or not request.has_aggregations):
        boost = sole_boost(request.body, request.params, rankings[0].clause)
        if boost > 0:
            return Pager(rankings[0], around, boost).answer()
    return _answer_by_windows(request, rankings, around)


def _answer_by_windows(
    request: SearchRequest, rankings: Sequence[ClauseRanking], around: Surroundings
) -> Json:
    ordering = []
    for each in rankings:
        if around.is_in_query(each.clause) and not each.clause.acts_as_filter:
            ordering.append(each)
        else:
            _replace_filter_clause(each, around.conditions(each.clause))
    is_full = _put_windows(ordering, around, around.post_filter)
    reply, is_scroll = request.send(request.body), "scroll" in request.params
    if is_full and (is_scroll or request.paging().end > request.window):
        request.warn(
            f"Under a boost or aggregations, a clause ranks only its best {request.window:,} documents. "
            "Raise --window for more.",
            first=True,
        )
    # Aggregations come before `post_filter`, so they need the windows that it has not narrowed.
    is_narrowed = around.post_filter and any(not each.clause.builtin for each in ordering)
    if request.has_aggregations and is_narrowed and not is_scroll:
        _put_windows(ordering, around, [])
        body = {key: value for key, value in request.body.items() if key not in _ONLY_FOR_HITS}
        request.add_aggregations(reply, body)
    return reply


def _put_windows(rankings: Sequence[ClauseRanking], around: Surroundings, post_filter: list[Json]) -> bool:
    """Replace the clauses that have a share in the order of the hits. Return whether a window is full."""
    filtered = [(each, around.conditions(each.clause) + post_filter) for each in rankings]
    windows = [each.best(each.request.window, conditions) for each, conditions in filtered]
    in_any_window, is_full = {key for window in windows for key, _ in window}, False
    for (each, conditions), window in zip(filtered, windows, strict=True):
        size, depth = each.request.window, each.measure.depth
        is_full |= len(window) >= size
        # Each clause also scores the other clauses' documents, so that a sum lacks none of its parts.
        if len(window) < len(in_any_window):
            # A reranker must see its usual candidates, or their scores would change.
            among = in_any_window.union(dict(each.best(depth, conditions) if depth > size else ()))
            scored = each.best(len(among), conditions, among)
            window = [found for found in scored if found.key in in_any_window]
        each.replace_clause(window, conditions)
    return is_full


def _replace_filter_clause(ranking: ClauseRanking, conditions: list[Json]) -> None:
    """Replace a clause whose score does not order the hits."""
    request, size = ranking.request, ranking.request.window
    if ranking.clause.acts_as_filter:
        # Under a narrow filter, a full window would match all that pass, similar or not.
        passing = request.memoize(["count", conditions], lambda: request.count(conditions))
        at_least = min(_PAGE, max(passing // 4, 3))  # A page, unless few pass.
        size = min(max(round(passing * _FILTER_SHARE), at_least), size)
    ranking.replace_clause(ranking.best(size, conditions), conditions)
