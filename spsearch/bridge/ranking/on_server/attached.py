"""Chooses how the cluster ranks a search of an attached or created index."""

from dataclasses import dataclass

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mlt.clauses import containers
from spsearch.bridge.ranking.by_ids.on_engine import on_engine
from spsearch.bridge.ranking.on_server import examples, fields, scripted, window
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.names import describe
from spsearch.opensearch import OpenSearchEngine

_BOOSTS = frozenset({"function_score", "script_score", "boosting"})


@dataclass(frozen=True, slots=True)
class AttachedRanker:
    engine: OpenSearchEngine

    def rank(self, asked: SearchRequest) -> Outcome:
        engine, warnings = self.engine, list[str]()
        uuid = engine.view.uuid
        resolved = []
        for node, clause in asked.clauses:
            if named := fields.named(engine, clause, warnings):
                warnings += clause.warnings
                resolved.append((node, clause, examples.resolve(engine, clause, named, warnings)))
        if not resolved:
            raise Fallback(f"fields has none of [{', '.join(engine.settings.text_fields)}].")
        is_large = engine.view.state.totals.documents > window.SMALL
        if (asked.measure or engine.settings.measure) != "sp":  # The script knows no other.
            outcome = on_engine(engine, asked, resolved)
        elif any(clause.selects for _, clause, _ in resolved) or (is_large and _is_boosted(asked)):
            outcome = window.answer(engine, asked, resolved)
        else:
            outcome = scripted.answer(engine, asked, resolved)
        # The view may be a second old, and an index that has just taken the name matches nothing.
        if not outcome.reply["hits"]["hits"] and describe(engine.location).uuid != uuid:
            raise Fallback(f"{engine.location.name} has just become another index.")
        return Outcome(outcome.reply, outcome.plan, warnings + outcome.warnings)


def _is_boosted(asked: SearchRequest) -> bool:
    """Whether the search reorders a clause's best documents, and is no export of all its matches."""
    if "scroll" in asked.params:
        return False
    ours = {id(node) for node, _ in asked.clauses}
    boosts = [
        node
        for node, _ in containers([asked.body.get("query")])
        if isinstance(node, dict) and node.keys() & _BOOSTS
    ]
    if any(id(node) in ours for node, _ in containers(boosts)):
        return True
    # A clause that only rescores is already held to the rescore's window.
    return "rescore" in asked.body and any(
        id(node) in ours for node, _ in containers([asked.body.get("query")])
    )
