"""Answers one search that has more_like_this clauses, by whatever ranks its index."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from spsearch.bridge.mlt import parameters
from spsearch.bridge.mlt.clauses import NAME, Found
from spsearch.bridge.ranking import replies
from spsearch.bridge.ranking.ranker import Outcome, Send, Target
from spsearch.cluster.wire import Json


@dataclass(frozen=True, slots=True)
class Pending:
    target: Target
    """With no ranker if the caller has asked for the built-in ranking."""
    body: Json
    found: Found


def answer(pending: Pending, params: Mapping[str, str], send: Send) -> Outcome:
    """`send` takes a body to where the caller's was going. The body is changed in place."""
    ranker, body, found, started = pending.target.ranker, pending.body, pending.found, time.monotonic()
    source = replies.ask_for_aside(body)
    warnings = list(pending.target.warnings)
    if not ranker:
        reply, plan = send(body), "builtin"
    else:
        found.check()
        if found.nested:
            warnings.append(
                f"[{NAME}] Sp cannot read nested documents, so the built-in ranking was used there."
            )
        read = [(node, parameters.read(node[NAME])) for node in found.nodes]
        ranked = ranker.rank(body, params, read, send)
        reply, plan, warnings = ranked.reply, ranked.plan, warnings + ranked.warnings
    replies.clean(reply, source)
    reply["took"] = round((time.monotonic() - started) * 1000)
    return Outcome(reply, plan, warnings)
