"""The caller's search on its way to the cluster, with ids and scores in the place of its clauses."""

from collections.abc import Sequence
from dataclasses import dataclass

from spsearch.bridge.caller import identity
from spsearch.bridge.mlt import paging
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import pinned, queries
from spsearch.bridge.ranking.by_ids.ranking import ClauseRanking, Scored
from spsearch.bridge.ranking.ranker import SearchRequest
from spsearch.cluster.wire import Json


@dataclass(frozen=True, slots=True)
class RankedClause:
    node: Json
    clause: Clause
    ranking: ClauseRanking
    conditions: list[Json]
    """What a document must pass for the clause to matter. Under `--match builtin`, `clause.builtin` too."""
    orders_hits: bool
    """Whether the clause's score has a share in the order of the hits."""


class RewrittenSearch:
    def __init__(self, request: SearchRequest, post_filter: list[Json]) -> None:
        self.request, self.post_filter = request, post_filter
        self.paging = paging.read(request.body, request.params)
        self.has_aggregations = bool(request.body.get("aggs") or request.body.get("aggregations"))
        self.warnings: list[str] = []

    def put(self, ranked: RankedClause, best: Sequence[Scored], tail: Json | None = None) -> None:
        """Make the clause score the `best`. The `tail` is a query for its other matches, which come last."""
        if isinstance(pit := self.request.body.get("pit"), dict):
            cursor = repr((pit.get("id"), ranked.ranking.measure.name, ranked.clause))
            best = pinned.pin((identity(), hash(cursor)), best)
        scores = queries.any_match([queries.scoring(best), *([tail] if tail else [])])
        queries.replace_clause(ranked.node, ranked.clause, scores)

    def send(self) -> Json:
        return self.request.send(self.request.body)

    def warn(self, text: str) -> None:
        self.warnings.append(f"[{NAME}] {text}")
