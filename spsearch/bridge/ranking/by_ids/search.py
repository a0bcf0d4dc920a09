"""The entry point: pairs each clause with the filters around it, and chooses paged.py or windowed.py."""

from collections.abc import Sequence

from spsearch.bridge.mlt.ordering import sole_boost
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.surroundings import Surroundings
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.by_ids import queries, windowed
from spsearch.bridge.ranking.by_ids.paged import Pager
from spsearch.bridge.ranking.by_ids.ranking import ClauseRanking
from spsearch.bridge.ranking.by_ids.rewritten import RankedClause, RewrittenSearch
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json
from spsearch.index.query import listed


def answer(
    request: SearchRequest, clauses: Sequence[tuple[Json, Clause, ClauseRanking | None]], plan: str
) -> Outcome:
    """A clause has no ranking if its examples have no terms. Clauses that are not given stay as they are."""
    body = request.body
    # Under --match builtin we only give the order, so a clause with no order to give is left to the server.
    ours = [
        (node, clause, ranking)
        for node, clause, ranking in clauses
        if not clause.builtin or (ranking and not clause.selects)
    ]
    surroundings, ranked, highlighted = Surroundings(body, [node for node, _, _ in ours]), [], []
    for node, clause, ranking in ours:
        if ranking is None:
            queries.replace_clause(node, clause, {"match_none": {}})
            continue
        conditions, in_query = surroundings.of(node)
        conditions = conditions + listed(clause.builtin)
        ranked.append(RankedClause(node, clause, ranking, conditions, in_query and not clause.selects))
        if in_query and not clause.builtin:
            highlighted.append(ranking)
    if highlights.are_wanted(body):
        fields = list(dict.fromkeys(field for ranking in highlighted for field in ranking.fields))
        highlights.mark(body, fields, [ranking.statistics() for ranking in highlighted])

    search = RewrittenSearch(request, surroundings.post_filter)
    boost = 0.0
    # Aggregations over every document that shares a term would describe the index, not the example.
    if len(ranked) == 1 and (ranked[0].clause.builtin or not search.has_aggregations):
        boost = ranked[0].clause.boost * sole_boost(body, request.params, ranked[0].node)
    reply = Pager(search, ranked[0], boost).answer() if boost > 0 else windowed.answer(search, ranked)
    return Outcome(reply, plan, search.warnings)
