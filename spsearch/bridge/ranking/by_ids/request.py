"""A search on its way to the cluster, with ids in the place of its clauses."""

from collections.abc import Sequence
from dataclasses import dataclass

from spsearch.bridge.caller import identity
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause, as_number
from spsearch.bridge.ranking.by_ids import pinned, queries
from spsearch.bridge.ranking.by_ids.probes import PAGE
from spsearch.bridge.ranking.by_ids.ranked import Ranked, Scored
from spsearch.bridge.ranking.ranker import SearchRequest
from spsearch.cluster.wire import Json, dumps

_NOT_OF_AGGREGATIONS = ("from", "post_filter", "search_after", "collapse", "rescore", "highlight", "suggest")


@dataclass(frozen=True, slots=True)
class Part:
    """One clause of the search."""

    node: Json
    clause: Clause
    ranked: Ranked | None
    """None if the examples have no terms."""
    conditions: list[Json]
    in_query: bool

    @property
    def scores(self) -> bool:
        """Whether its score has a share in the order of the query's hits."""
        return self.in_query and not self.clause.selects


class Request:
    def __init__(self, asked: SearchRequest, post_filter: list[Json]) -> None:
        self.asked, self.post_filter = asked, post_filter
        self.warnings: list[str] = []
        self.size = _whole(asked.body.get("size"), 10)
        self.end = min(_whole(asked.body.get("from"), 0) + self.size, PAGE)
        # A scroll's first page is its only search.
        self.aggregates = bool(asked.body.keys() & {"aggs", "aggregations"}) and "scroll" not in asked.params
        pit = asked.body.get("pit")
        self._pit = str(pit.get("id")) if isinstance(pit, dict) else None

    def with_ids(self, found: Sequence[tuple[Part, Sequence[Scored]]]) -> Json:
        for part, best in found:
            if self._pit:
                reader = dumps([self._pit, self.asked.measure, repr(part.clause)])
                best = pinned.pin((identity(), hash(reader)), best)
            queries.put(part.node, part.clause, best)
        return self.asked.body

    def aggregate(self, reply: Json, found: Sequence[tuple[Part, Sequence[Scored]]]) -> None:
        """Give the reply the aggregations of other documents than those that its hits came from."""
        body = {key: value for key, value in self.with_ids(found).items() if key not in _NOT_OF_AGGREGATIONS}
        counted = self.asked.send(body | {"size": 0})
        reply.update({key: counted[key] for key in counted.keys() & {"aggregations"}})
        reply["timed_out"] |= counted["timed_out"]
        reply["_shards"] = min(reply["_shards"], counted["_shards"], key=lambda shards: shards["successful"])

    def at_least(self, reply: Json) -> Json:
        """Say that more documents match than were counted."""
        if isinstance(total := reply["hits"].get("total"), dict) and total["value"]:
            total["relation"] = "gte"
        return reply

    def warn(self, text: str) -> None:
        self.warnings.append(f"[{NAME}] {text}")


def _whole(value: object, default: int) -> int:
    """The server takes -1 for the default, and refuses what else is no count."""
    number = as_number(value)
    return int(number) if number is not None and number >= 0 else default
