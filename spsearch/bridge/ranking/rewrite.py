"""Answers one search that has more_like_this clauses, by whatever ranks its index."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spsearch.bridge import limits
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mlt import parameters
from spsearch.bridge.mlt.clauses import NAME, Found
from spsearch.bridge.ranking import replies
from spsearch.bridge.ranking.ranker import Asked, Builtin, Finder, Outcome, Send, Target
from spsearch.cluster.requests import Cluster, reason
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.errors import Error, UnreachableError


@dataclass(frozen=True, slots=True)
class Rankings:
    cluster: Cluster
    """It makes its requests as the caller."""
    finders: Sequence[Finder]
    """The first that knows a name ranks it."""
    measure: str | None
    window: int

    def target(self, names: str, pit: bytes | None) -> Target | None:
        """`names` is as in a path, and `pit` is a search's point in time, as JSON."""
        names = self._behind(pit) if pit else names or "_all"
        return next(filter(None, (finder.target(names) for finder in self.finders)), None)

    def health(self) -> Json:
        return {key: value for finder in self.finders for key, value in finder.health().items()}

    def _behind(self, pit: bytes) -> str:
        """Return the indices of a point in time, from one document of each shard."""
        indices = {"indices": {"terms": {"field": "_index", "size": 1000}}}
        body = {"pit": loads(pit), "size": 0, "terminate_after": 1, "aggs": indices}
        found = self.cluster.request("POST", "/_search", body)
        if not (buckets := found.get("aggregations", {}).get("indices", {}).get("buckets")):
            raise Builtin("The point in time has no documents.")
        return ",".join(sorted(bucket["key"] for bucket in buckets))


@dataclass(frozen=True, slots=True)
class Pending:
    target: Target | None
    """None if the caller has asked for the built-in ranking."""
    body: Json
    found: Found
    measure: str | None
    window: int


def answer(pending: Pending, params: Mapping[str, str], send: Send) -> Outcome:
    """`send` takes a body to where the caller's was going. The body is changed in place."""
    target, body, found, started = pending.target, pending.body, pending.found, time.monotonic()
    source = replies.ask_for_aside(body)
    if not target:
        outcome = Outcome(send(body), "builtin", [])
    else:
        found.check()
        given = dumps(body)
        try:
            read = [(node, parameters.read(node[NAME])) for node in found.nodes]
            outcome = target.ranker.rank(Asked(body, params, read, send, pending.measure, pending.window))
            outcome.warnings.extend(target.warnings)
            if found.nested:
                outcome.warnings.append(
                    f"[{NAME}] Sp cannot read nested documents, so the built-in ranking was used there."
                )
        except Error as error:
            why = why_builtin(error)
            outcome = Outcome(send(loads(given)), "builtin", [why])
    replies.clean(outcome.reply, source)
    outcome.reply["took"] = round((time.monotonic() - started) * 1000)
    return outcome


def why_builtin(error: Error) -> str:
    """Return the warning for an error that the server's own answer makes good, and raise any other."""
    if isinstance(error, UnreachableError | limits.Exceeded):
        raise error
    why = str(error)
    if isinstance(error, Refusal):
        why = f"A request for the ranking got a {error.status} ({reason(error.as_item()['error'])})."
    return f"The built-in ranking was used. {why}"
