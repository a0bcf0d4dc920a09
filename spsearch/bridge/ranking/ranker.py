"""A search as the bridge has read it, and what the bridge asks of anything that ranks for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mlt import ordering, parameters, retrievers
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.cluster.wire import Json

Send = Callable[[Json], Json]
"""Sends a search's body to the caller's target, with the caller's credentials, and returns the reply."""

_SHARED_WITH_PROBES = ("pit", "runtime_mappings", "derived", "timeout")


@dataclass(frozen=True, slots=True)
class SearchRequest:
    names: str
    """The indices, as the finder was given them."""
    body: Json
    params: Mapping[str, str]
    clauses: Sequence[tuple[Json, Clause]]
    """Each comes with its node in the body, which may be changed in place."""
    send: Send
    """Sends with all of the caller's URL parameters."""
    ask: Send
    """Sends with only the URL parameters that choose indices and shards."""
    measure: str | None
    """The URL's, or else that of `serve --measure`. None leaves the choice to the index."""
    window: int
    """How many of a clause's best documents a sort, a boost or an aggregation works on."""

    def probe(self, body: Json) -> Json:
        """Run a search of the bridge's own on the documents that the caller's search can see."""
        reply = self.ask(body | {key: self.body[key] for key in _SHARED_WITH_PROBES if key in self.body})
        if not is_whole(reply):
            raise Fallback("Only some shards answered. Check the cluster's health.", Reason.CLUSTER)
        return reply

    def count(self, conditions: Sequence[Json]) -> int:
        """Return how many documents pass all the conditions."""
        body = {"query": {"bool": {"filter": list(conditions)}}, "size": 0, "track_total_hits": True}
        return int(self.probe(body)["hits"]["total"]["value"])


def read_request(
    names: str,
    body: Json,
    params: Mapping[str, str],
    nodes: Sequence[Json],
    send: Send,
    ask: Send,
    measure: str | None,
    window: int,
    match: str,
) -> SearchRequest:
    """`nodes` are the body's more_like_this clauses, and `match` is the value of `serve --match`."""
    send = retrievers.unwrap(body, send)
    scoring = ordering.scoring_queries(body, params)
    clauses = [
        (node, replace(parameters.read(node[NAME], match == "builtin"), selects=id(node) not in scoring))
        for node in nodes
    ]
    return SearchRequest(names, body, params, clauses, send, ask, measure, window)


def is_whole(reply: Json) -> bool:
    return not reply["timed_out"] and not reply["_shards"]["failed"]


@dataclass(frozen=True, slots=True)
class Outcome:
    reply: Json
    plan: str
    """How it was ranked, as docs/bridge.md describes."""
    warnings: list[str]


class Ranker(Protocol):
    def rank(self, request: SearchRequest) -> Outcome:
        """Answer a search. Any error but a limit's gets the caller the server's own answer."""


@dataclass(frozen=True, slots=True)
class Target:
    """What the index part of a search's path stands for."""

    ranker: Ranker
    warnings: tuple[str, ...] = ()


class Finder(Protocol):
    """Knows some of the indices that the bridge ranks. It is called from many threads, with `CALLER` set."""

    def target(self, names: str) -> Target | None:
        """Return None for names that are not this finder's, or raise `Fallback`.

        `names` is as in a path, or `_all`. For a point in time it lists the concrete indices.
        """

    def health(self) -> Json:
        """Return what to add to the health route's reply."""
