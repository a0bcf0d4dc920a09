"""Answers one search that has more_like_this clauses, by whatever ranks its index."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from spsearch.bridge import limits
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mlt.clauses import NAME, Found, containers
from spsearch.bridge.mlt.ordering import min_score, scoring_queries
from spsearch.bridge.mlt.parameters import read_clause
from spsearch.bridge.mlt.request import SearchRequest, Send, unwrap_retriever
from spsearch.bridge.ranking.access import Access
from spsearch.bridge.ranking.fallback_status import FallbackStatus, FallbackTracker
from spsearch.bridge.ranking.on_server import attached
from spsearch.bridge.ranking.on_server.indices import Indices
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, loads
from spsearch.errors import Error, NotFoundError, ServerError, StorageError, UnreachableError

if TYPE_CHECKING:
    from spsearch.bridge.mirrors.pool import Pool

log = logging.getLogger("spsearch.bridge")

_DENIED = (401, 403)
_OUTAGES = ("no_shard_available", "node_", "illegal_index_shard_state")  # The server's own query fails too.

Target = Callable[[SearchRequest], tuple[Json, str]]
"""Ranks a search of the indices that it was found for, and returns the reply and its plan."""


@dataclass(frozen=True, slots=True)
class Pending:
    names: str
    target: Target
    body: Json
    found: Found
    routing: object = None
    """In an _msearch, that of the search's own header line."""


@dataclass(frozen=True, slots=True)
class Outcome:
    reply: Json
    plan: str
    """How it was ranked, as docs/bridge.md describes."""
    warnings: list[str]


class SearchService:
    """Whatever goes wrong here is raised as `Fallback`, except `Exceeded`. Many threads call it at once."""

    def __init__(
        self, cluster: Cluster, pool: "Pool | None", measure: str | None, window: int, match: str
    ) -> None:
        """`cluster` makes its requests as the caller. The last three are the options of `serve`."""
        self.cluster, self.pool = cluster, pool
        self._measure, self._window, self._match = measure, window, match
        self._indices, self._access, self._tracker = Indices(cluster), Access(cluster), FallbackTracker()
        self._mirrors = None
        if pool:  # A bridge without mirrors does not load the embedded engine.
            from spsearch.bridge.ranking.mirrored.search import Mirrors

            self._mirrors = Mirrors(pool, cluster, self._access)

    def target(self, names: str, pit: bytes | None) -> tuple[str, Target]:
        """`names` is as in a path, and `pit` is a search's point in time, as JSON."""
        with _as_fallback():
            names = self._indices_of(pit) if pit else names or "_all"
        try:
            with _as_fallback():
                return names, self._find(names)
        except Fallback as fallback:
            if not _is_refusal_or_outage(fallback):
                status = FallbackStatus(str(fallback))
                self._tracker.fell_back(names, status, may_be_a_role=self._may_be_a_role(fallback))
            raise

    def answer(
        self, pending: Pending, params: Mapping[str, str], measure: str | None, send: Send, send_probe: Send
    ) -> Outcome:
        """The body is changed in place."""
        names, body, nodes = pending.names, pending.body, pending.found.nodes
        limits.check(max(depth for _, depth in containers(body)), limits.DEPTH, "levels of nesting")
        limits.check(len(nodes), limits.CLAUSES, f"{NAME} clauses")
        with _as_fallback():
            if not nodes:
                raise Fallback("Nested documents are not ranked.")
            send, measure = unwrap_retriever(body, send), measure or self._measure
            scoring, is_builtin = scoring_queries(body, params), self._match == "builtin"
            clauses = [
                read_clause(node, acts_as_filter=id(node) not in scoring, match_builtin=is_builtin)
                for node in nodes
            ]
            request = SearchRequest(
                names, body, params, clauses, send, send_probe, measure, self._window, pending.routing
            )
            try:
                reply, plan = pending.target(request)
                _check_shards(reply)
            except ServerError as error:
                if isinstance(error, limits.Exceeded) or error.status in _DENIED:
                    raise
                status = FallbackStatus(str(error), in_search=True)
                record = partial(self._tracker.fell_back, names, status)
                raise Fallback(status.why, Reason.CLUSTER, then=record) from None
        self._tracker.ranked(names)
        if min_score(body) >= 1 and not reply["hits"]["hits"] and body.get("size") != 0:
            request.warn("Scores are mostly below 1, so min_score may have cut every hit.")
        if pending.found.nested:
            request.warn("The built-in ranking was used for nested documents.")
        return Outcome(reply, plan, request.warnings)

    def health(self, recheck: bool) -> Json:
        """Say which names are no longer ranked, and with `recheck`, first ask the cluster about each.

        A name that the cluster does not let this caller ask about is only counted.
        """
        shown = {}
        for names, status in self._tracker.known.items() if recheck else ():
            try:
                self.target(names, None)
            except Fallback as fallback:
                if not _is_refusal_or_outage(fallback):
                    shown[names] = str(fallback)
            else:
                if status and status.in_search:
                    shown[names] = status.why
                elif status:
                    self._tracker.ranked(names)
        state: Json = {"mirrors": self._mirrors.health()} if self._mirrors else {}
        if unranked := shown.keys() | {names for names, status in self._tracker.known.items() if status}:
            state["no_longer_ranked"] = {"count": len(unranked), "indices": shown}
        return state

    def _find(self, names: str) -> Target:
        if self._mirrors and (mirrored := self._mirrors.find(names)):
            return partial(self._mirrors.rank, mirrored)
        if found := self._indices.find(names):
            engine, warnings = found
            return partial(attached.rank, engine, self._access, warnings)
        or_hidden = ", or your role hides its field spsearch" * self.cluster.is_secured()
        raise Fallback(
            f"{names:.100} is neither attached nor mirrored{or_hidden}. "
            "Run spsearch attach, or serve with --mirror.",
            Reason.NOT_SET_UP,
        )

    def _may_be_a_role(self, fallback: Fallback) -> bool:
        """To a role that hides our own field, an attached index looks as if it had never been attached."""
        if fallback.reason is not Reason.NOT_SET_UP:
            return fallback.reason is Reason.ACCESS
        try:
            return self.cluster.is_secured()
        except Error:
            return True

    def _indices_of(self, pit: bytes) -> str:
        """Return the indices of a point in time, from one document of each shard."""
        indices = {"indices": {"terms": {"field": "_index", "size": 1000}}}
        body = {"pit": loads(pit), "size": 0, "terminate_after": 1, "aggs": indices}
        found = self.cluster.request("POST", "/_search", body)
        if not (buckets := found.get("aggregations", {}).get("indices", {}).get("buckets")):
            raise Fallback("The point in time has no documents.")
        return ",".join(sorted(bucket["key"] for bucket in buckets))


@contextmanager
def _as_fallback() -> Iterator[None]:
    try:
        yield
    except (Fallback, limits.Exceeded):
        raise
    except Error as error:
        raise Fallback(str(error), _reason(error)) from error
    except Exception as error:  # A fault of ours must not take the application's search with it.
        log.exception("The bridge failed.")
        raise Fallback("The bridge failed. Its log says where.", Reason.INTERNAL) from error


def _reason(error: Error) -> Reason:
    if isinstance(error, ServerError):
        return Reason.ACCESS if error.status in _DENIED else Reason.CLUSTER
    return Reason.NOT_SET_UP if isinstance(error, StorageError | NotFoundError) else Reason.UNSUPPORTED


def _is_refusal_or_outage(fallback: Fallback) -> bool:
    """A refusal of the caller, or an outage, says nothing about the index."""
    cause = fallback.__cause__
    return isinstance(cause, UnreachableError) or (isinstance(cause, Refusal) and cause.status in _DENIED)


def _check_shards(reply: Json) -> None:
    for failure in reply.get("_shards", {}).get("failures", []):
        if not (kind := str(failure.get("reason", {}).get("type"))).startswith(_OUTAGES):
            raise ServerError(f"A shard could not run the ranking ({kind}).")
