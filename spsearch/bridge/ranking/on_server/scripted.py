"""Puts the script in the place of each more_like_this clause."""

from collections.abc import Sequence
from dataclasses import replace

from spsearch.bridge.mlt import usual_search
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import highlights
from spsearch.bridge.ranking.on_server import pruned
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.opensearch import LARGEST_K, OpenSearchEngine, Plan


def answer(
    engine: OpenSearchEngine, asked: SearchRequest, resolved: Sequence[tuple[Json, Clause, Search | None]]
) -> Outcome:
    body, names = asked.body, engine.settings.text_fields
    if len(resolved) == 1:
        node, clause, search = resolved[0]
        shape = usual_search.usual(body, asked.params, node, clause.boost)
        if search and shape and shape.start + shape.size <= LARGEST_K:
            both = [each for each in (search.filter, shape.filter) if each]
            passing = {"bool": {"filter": both}} if both else None
            plan = engine.plan(replace(search, k=shape.start + shape.size, filter=passing))
            highlights.mark(body, names, [plan.statistics])

            def whole() -> Json:
                unfiltered = engine.plan(search)  # Aggregations come before `post_filter`.
                _put(node, clause, unfiltered)
                bound = unfiltered.reaching(pruned.least_score(shape))
                passing = [{"function_score": bound}] if bound else []
                return {"bool": {"must": body["query"], "filter": passing}}

            return Outcome(pruned.run(plan, shape, body, clause.name, asked.send, whole), "pruned", [])
    plans = [engine.plan(search) if search else None for _, _, search in resolved]
    in_query = {id(node) for node, _ in containers([body.get("query")])}
    marked = [made for each, made in zip(resolved, plans, strict=True) if made and id(each[0]) in in_query]
    highlights.mark(body, names, [made.statistics for made in marked])
    for (node, clause, _), made in zip(resolved, plans, strict=True):
        _put(node, clause, made)
    return Outcome(asked.send(body), "exhaustive", [])


def _put(node: Json, clause: Clause, plan: Plan | None) -> None:
    named = {} if clause.name is None else {"_name": clause.name}
    node.clear()
    node["bool"] = {"must": plan.clause() if plan else {"match_none": {}}, "boost": clause.boost, **named}
