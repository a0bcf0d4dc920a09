"""The way in: chooses how many documents each clause needs."""

from collections.abc import Sequence

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.by_ids import paged, windowed
from spsearch.bridge.ranking.by_ids.ranked import Ranked
from spsearch.bridge.ranking.by_ids.request import Part, Request
from spsearch.bridge.ranking.by_ids.surroundings import Surroundings, sole_boost
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json


def answer(asked: SearchRequest, clauses: Sequence[tuple[Json, Clause, Ranked | None]], plan: str) -> Outcome:
    """A clause with no ranking matches nothing. Those that are not given stay as they are."""
    around = Surroundings(asked.body, [node for node, _, _ in clauses])
    parts = [Part(node, clause, ranked, *around.of(node)) for node, clause, ranked in clauses]
    request = Request(asked, around.post_filter)
    marked = [part.ranked for part in parts if part.in_query and part.ranked]
    if marked and highlights.are_wanted(asked.body):
        fields = list(dict.fromkeys(field for ranked in marked for field in ranked.fields))
        highlights.mark(asked.body, fields, [ranked.statistics() for ranked in marked])
    if len(parts) == 1 and (part := parts[0]).ranked:
        boost = part.clause.boost * sole_boost(asked.body, asked.params, part.node)
        if boost > 0:
            return Outcome(paged.answer(request, part, part.ranked, boost), plan, request.warnings)
    return Outcome(windowed.answer(request, parts), plan, request.warnings)
