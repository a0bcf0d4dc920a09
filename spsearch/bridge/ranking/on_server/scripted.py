"""Puts the script in the place of each more_like_this clause."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from spsearch.bridge.mlt import usual_search
from spsearch.bridge.mlt.clauses import NAME, containers
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.on_server import examples, fields, pruned
from spsearch.bridge.ranking.ranker import Asked, Builtin, Outcome, Send
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.opensearch import LARGEST_K, OpenSearchEngine, Plan

_MOST_HIGHLIGHTED = 256  # Terms times fields, well within the server's 1,024 clauses.
_COMMON = 0.1  # Terms in a larger share of the documents would light up most of a text.
_FEW = 10  # Documents. In a tiny index no term is common.


@dataclass(frozen=True, slots=True)
class ScriptRanker:
    engine: OpenSearchEngine

    def rank(self, asked: Asked) -> Outcome:
        body, params, clauses, send = asked.body, asked.params, asked.clauses, asked.send
        if (measure := asked.measure or self.engine.settings.measure) != "sp":
            raise Builtin(f"The bridge cannot rank this index by {measure}.")
        engine, warnings = self.engine, list[str]()
        resolved = []
        for node, clause in clauses:
            if named := fields.named(engine, clause, warnings):
                warnings += clause.warnings
                resolved.append((node, clause, examples.resolve(engine, clause, named, warnings)))
        return Outcome(*_run(engine, body, params, resolved, send), warnings)


def _run(
    engine: OpenSearchEngine,
    body: Json,
    params: Mapping[str, str],
    resolved: list[tuple[Json, Clause, Search | None]],
    send: Send,
) -> tuple[Json, str]:
    if len(resolved) == 1:
        node, clause, search = resolved[0]
        shape = usual_search.usual(body, params, node, clause.boost)
        if search and shape and shape.start + shape.size <= LARGEST_K:
            both = [each for each in (search.filter, shape.filter) if each]
            passing = {"bool": {"filter": both}} if both else None
            plan = engine.plan(replace(search, k=shape.start + shape.size, filter=passing))
            _highlight(body, [plan])

            def whole() -> Json:
                unfiltered = engine.plan(search)  # Aggregations come before `post_filter`.
                _put(node, clause, unfiltered)
                bound = unfiltered.reaching(pruned.least_score(shape))
                passing = [{"function_score": bound}] if bound else []
                return {"bool": {"must": body["query"], "filter": passing}}

            return pruned.run(plan, shape, body, clause.name, send, whole), "pruned"
    plans = [engine.plan(search) if search else None for _, _, search in resolved]
    in_query = {id(node) for node, _ in containers([body.get("query")])}
    _highlight(
        body, [made for each, made in zip(resolved, plans, strict=True) if made and id(each[0]) in in_query]
    )
    for (node, clause, _), made in zip(resolved, plans, strict=True):
        _put(node, clause, made)
    return send(body), "exhaustive" if resolved else "builtin"


def _put(node: Json, clause: Clause, plan: Plan | None) -> None:
    named = {} if clause.name is None else {"_name": clause.name}
    node.clear()
    node["bool"] = {"must": plan.clause() if plan else {"match_none": {}}, "boost": clause.boost, **named}


def _highlight(body: Json, plans: list[Plan]) -> None:
    """Sp searches its own field, so tell the highlighter which words of the text to mark."""
    highlight = body.get("highlight")
    if not plans or not isinstance(highlight, dict) or "highlight_query" in highlight:
        return
    names = plans[0].view.settings.text_fields
    most = max(_COMMON * plans[0].statistics.documents, _FEW)
    frequency = {
        term: found.documents for plan in plans for term, found in plan.statistics.histograms.items()
    }
    ranked = sorted(frequency, key=lambda term: (frequency[term] == 1, frequency[term]))
    # If every term is common, the rarest still tell why a document is a hit.
    terms = [term for term in ranked if frequency[term] <= most] or ranked[:_FEW]
    marks = [{"term": {field: term}} for term in terms for field in names][:_MOST_HIGHLIGHTED]
    highlight["highlight_query"] = {"bool": {"should": [*marks, _without_clauses(body["query"])]}}


def _without_clauses(query: object) -> object:
    """Return a copy of a query for its other words, in which no more_like_this marks anything."""
    if isinstance(query, list):
        return [_without_clauses(each) for each in query]
    if not isinstance(query, dict):
        return query
    if isinstance(query.get(NAME), dict) and "like" in query[NAME]:
        return {"match_all": {}}
    return {key: _without_clauses(value) for key, value in query.items() if key != "inner_hits"}
