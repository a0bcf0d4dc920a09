"""A search as the bridge has read it: its clauses, its page, and the ways to ask the cluster about it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause, as_flag, as_number
from spsearch.cluster.wire import FLOAT32, Json, dumps
from spsearch.model.arguments import listed

T = TypeVar("T")

Send = Callable[[Json], Json]
"""Sends a search's body to the caller's target, with the caller's credentials, and returns the reply."""

_DEFAULT_TOTAL = 10_000  # The server counts hits up to here unless told otherwise.
_SHARED_WITH_PROBES = ("pit", "runtime_mappings", "derived", "timeout")
# A standard retriever means the same by these as the body of a search does.
_RETRIEVER_KEYS = frozenset({"query", "sort", "min_score", "search_after", "collapse", "terminate_after"})


class Paging(NamedTuple):
    """Which hits a search asks for, and how far it wants them counted."""

    start: int
    size: int
    min_score: float
    total_threshold: float
    """The server counts hits up to this number. It is 0 for no total, and infinity for an exact one."""
    is_valid: bool
    """False if a default stands in for a value that the server may refuse, or read in its own way."""

    @property
    def end(self) -> int:
        return self.start + self.size

    def min_unboosted(self, boost: float) -> float:
        """Return the score of a clause below which `min_score` surely drops a hit."""
        return self.min_score / boost * (1 - FLOAT32)


@dataclass(frozen=True, slots=True)
class SearchRequest:
    names: str
    """The index names as in a path, or `_all`. For a point in time, the concrete indices."""
    body: Json
    params: Mapping[str, str]
    clauses: Sequence[Clause]
    send: Send
    """Sends with all of the caller's URL parameters."""
    send_probe: Send
    """Sends with only the URL parameters that choose indices and shards."""
    measure: str | None
    """The URL's, or else that of `serve --measure`. None leaves the choice to the index."""
    window: int
    """How many of a clause's best documents a sort, a boost or an aggregation works on."""
    header_routing: object = None
    """In an _msearch, the `routing` of the search's own header line."""
    warnings: list[str] = field(default_factory=list)
    _results: dict[bytes, Any] = field(default_factory=dict)

    @property
    def has_aggregations(self) -> bool:
        return bool(self.body.get("aggs") or self.body.get("aggregations"))

    @property
    def pit_id(self) -> object:
        return pit.get("id") if isinstance(pit := self.body.get("pit"), dict) else None

    @property
    def scope(self) -> list[object]:
        """What decides, apart from the caller and the query, which documents a probe finds."""
        own_fields = [self.body.get(key) for key in ("runtime_mappings", "derived")]
        preference = self.params.get("preference", "")
        shards = preference if preference.startswith("_shards") else None  # Any other only picks a replica.
        return [self.names, self.pit_id, self.params.get("routing"), self.header_routing, shards, own_fields]

    def paging(self) -> Paging:
        body, params = self.body, self.params
        start, size = _as_whole_number(body.get("from", 0)), _as_whole_number(body.get("size", 10))
        min_score = as_number(body.get("min_score", 0))
        is_exact = "scroll" in params or params.get("rest_total_hits_as_int") in ("", "true")
        tracked = body.get("track_total_hits", True if is_exact else _DEFAULT_TOTAL)
        total_threshold: float | None = _as_whole_number(tracked) or None
        if (flag := as_flag(tracked)) is not None:
            total_threshold = math.inf if flag else 0
        return Paging(
            start=start or 0,
            size=10 if size is None else size,
            min_score=max(min_score or 0, 0),
            total_threshold=math.inf if total_threshold is None else total_threshold,
            is_valid=None not in (start, size, min_score, total_threshold),
        )

    def warn(self, text: str, *, first: bool = False) -> None:
        """A reply has room for only so many warnings, so one that must not be lost goes `first`."""
        self.warnings.insert(0 if first else len(self.warnings), f"[{NAME}] {text}")

    def memoize(self, key: object, compute: Callable[[], T]) -> T:
        """Compute a result once for all the clauses of this search. The key is any JSON value."""
        if (encoded := dumps(key)) not in self._results:
            self._results[encoded] = compute()
        result: T = self._results[encoded]
        return result

    def probe(self, body: Json) -> Json:
        """Run a probe: a search of the bridge's own, on the documents that the caller's search can see."""
        shared = {key: self.body[key] for key in _SHARED_WITH_PROBES if key in self.body}
        reply = self.send_probe(body | shared)
        if not has_no_failures(reply):
            raise Fallback("Only some shards answered. Check the cluster's health.", Reason.CLUSTER)
        return reply

    def count(self, conditions: Sequence[Json]) -> int:
        """Return how many documents pass all the conditions."""
        body = {"query": {"bool": {"filter": list(conditions)}}, "size": 0, "track_total_hits": True}
        return int(self.probe(body)["hits"]["total"]["value"])

    def add_aggregations(self, reply: Json, body: Json) -> Json:
        """Give a reply the aggregations and failures of a second search, and return that search's reply."""
        second = self.send(body | {"size": 0})
        if "aggregations" in second:
            reply["aggregations"] = second["aggregations"]
        reply["timed_out"] |= second["timed_out"]
        reply["_shards"] = min(reply["_shards"], second["_shards"], key=lambda shards: shards["successful"])
        return second


def has_no_failures(reply: Json) -> bool:
    """An unassigned shard is no failure. Its documents are missing from the caller's search too."""
    return not reply["timed_out"] and not reply["_shards"]["failed"]


def unwrap_retriever(body: Json, send: Send) -> Send:
    """Move the parts of Elasticsearch's `retriever` into the body, and return a `send` that moves them back.

    That way the server still sees a retriever, and refuses it wherever it would have refused the caller's.
    """
    if not body.keys() & {"retriever", "sub_searches"}:
        return send
    match body.pop("retriever", None):
        case {"standard": dict(parts), **others} if not (
            others or parts.keys() - _RETRIEVER_KEYS - {"filter"} or body.keys() & _RETRIEVER_KEYS
        ):
            if filters := listed(parts.pop("filter", None)):
                parts["query"] = {"bool": {"must": listed(parts.get("query")), "filter": filters}}
            body.update(parts)
        case _:
            raise Fallback("Of retrievers and sub-searches, the bridge ranks only one standard retriever.")

    def send_as_retriever(sent: Json) -> Json:
        standard = {key: sent[key] for key in sent.keys() & _RETRIEVER_KEYS}
        rest = {key: sent[key] for key in sent.keys() - _RETRIEVER_KEYS}
        return send(rest | {"retriever": {"standard": standard}})

    return send_as_retriever


def _as_whole_number(value: object) -> int | None:
    number = as_number(value)
    return int(number) if number is not None and number >= 0 and number.is_integer() else None
