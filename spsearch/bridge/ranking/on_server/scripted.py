"""Puts the script in the place of each more_like_this clause."""

from collections.abc import Sequence
from dataclasses import replace

from spsearch.bridge.mlt import prunable
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.by_ids.queries import replace_clause
from spsearch.bridge.ranking.on_server import pruned
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.opensearch import LARGEST_K, OpenSearchEngine


def answer(
    engine: OpenSearchEngine, request: SearchRequest, resolved: Sequence[tuple[Json, Clause, Search | None]]
) -> Outcome:
    body, fields = request.body, engine.settings.text_fields
    if len(resolved) == 1:
        node, clause, search = resolved[0]
        shape = prunable.read(body, request.params, node, clause.boost)
        if search and shape and shape.paging.end <= LARGEST_K:
            both = [each for each in (search.filter, shape.filter) if each]
            passing = {"bool": {"filter": both}} if both else None
            plan = engine.plan(replace(search, k=shape.paging.end, filter=passing))
            highlights.mark(body, fields, [plan.statistics])

            def all_matches() -> Json:
                unfiltered = engine.plan(search)  # Aggregations come before `post_filter`.
                replace_clause(node, clause, unfiltered.clause())
                bound = unfiltered.reaching(pruned.min_sp(shape))
                passing = [{"function_score": bound}] if bound else []
                return {"bool": {"must": body["query"], "filter": passing}}

            return Outcome(
                pruned.run(plan, shape, body, clause.name, request.send, all_matches), "pruned", []
            )
    plans = [engine.plan(search) if search else None for _, _, search in resolved]
    in_query = {id(node) for node, _ in containers([body.get("query")])}
    marked = [plan for each, plan in zip(resolved, plans, strict=True) if plan and id(each[0]) in in_query]
    highlights.mark(body, fields, [plan.statistics for plan in marked])
    for (node, clause, _), found in zip(resolved, plans, strict=True):
        replace_clause(node, clause, found.clause() if found else {"match_none": {}})
    return Outcome(request.send(body), "exhaustive", [])
