"""Chooses how the cluster ranks a search of an attached or created index: by the script, or by ids."""

from dataclasses import dataclass

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.ranking.by_ids import search as by_ids
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.on_server import scripted
from spsearch.bridge.ranking.on_server.examples import ServerCounter
from spsearch.bridge.ranking.on_server.ranking import SMALL, ServerRanking
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.names import describe
from spsearch.opensearch import OpenSearchEngine
from spsearch.ranking.measures import MEASURES

_BOOSTS = frozenset({"function_score", "script_score", "boosting"})


@dataclass(frozen=True, slots=True)
class AttachedRanker:
    engine: OpenSearchEngine

    def rank(self, request: SearchRequest) -> Outcome:
        engine, warnings = self.engine, list[str]()
        uuid, measure = engine.view.uuid, MEASURES[request.measure or engine.settings.measure]
        resolved = read_searches(request.clauses, ServerCounter(engine), measure, warnings)
        if not resolved:
            raise Fallback(f"fields has none of [{', '.join(engine.settings.text_fields)}].")
        # The script knows only Sp, and matches every document that shares a term.
        is_plain_sp = measure.name == "sp" and not any(clause.builtin for _, clause, _ in resolved)
        needs_window = any(clause.selects for _, clause, _ in resolved) or (
            engine.view.state.totals.documents > SMALL and _is_boosted(request)
        )
        if is_plain_sp and not needs_window:
            outcome = scripted.answer(engine, request, resolved)
        else:
            rankings = {
                id(search): ServerRanking(engine, request, search, measure, fast=is_plain_sp)
                for _, _, search in resolved
                if search
            }
            clauses = [(node, clause, rankings.get(id(search))) for node, clause, search in resolved]
            outcome = by_ids.answer(request, clauses, "window")
        # The view may be a second old, and an index that has just taken the name matches nothing.
        if not outcome.reply["hits"]["hits"] and describe(engine.location).uuid != uuid:
            raise Fallback(f"{engine.location.name} has just become another index.", Reason.NOT_READY)
        return Outcome(outcome.reply, outcome.plan, warnings + outcome.warnings)


def _is_boosted(request: SearchRequest) -> bool:
    """Whether a boost or a `rescore` reorders the best documents of a clause in the query."""
    reordered = [request.body.get("query")]
    if "rescore" not in request.body:
        reordered = [
            node for node, _ in containers(reordered) if isinstance(node, dict) and node.keys() & _BOOSTS
        ]
    ours = {id(node) for node, _ in request.clauses}
    return any(id(node) in ours for node, _ in containers(reordered))
