"""The routes that carry one search. All of this runs in a worker thread."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from spsearch.bridge import limits
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import scrolls, url
from spsearch.bridge.http.passing import Unchanged
from spsearch.bridge.messages import Answer, Call, Headers
from spsearch.bridge.mlt import clauses
from spsearch.bridge.ranking.ranker import Outcome, Send, Target
from spsearch.bridge.ranking.rewrite import Pending, SearchService
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.aside import SetAside
from spsearch.bridge.replies.paths import source_filter
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import Json, dumps, loads

LookUp = Callable[[str, bytes | None], tuple[str, Target]]


@dataclass(frozen=True, slots=True)
class Searches:
    upstream: Upstream
    rankings: SearchService

    def search(self, call: Call, names: str) -> Answer | Unchanged:
        headers = Headers()

        def send(body: Json) -> Json:
            reply, headers[:] = self.upstream.fetch(replace(call, params=params, body=dumps(body)))
            return reply

        def ask(body: Json) -> Json:
            return self.upstream.fetch(replace(call, params=url.of_the_target(params), body=dumps(body)))[0]

        try:
            pending = examine(call, url.body_of(call), names, self.rankings.target)
            if isinstance(pending, Unchanged):
                return pending
            params = url.forwarded(call)
            url.fold(params, pending.body)
            outcome = self.ranked(call, pending, params, send, ask)
        except Fallback as builtin:
            return Unchanged((builtin,))
        headers += [(url.PLAN_HEADER, outcome.plan), *url.warnings(outcome.warnings)]
        return url.answer(call, outcome.reply, headers)

    def ranked(
        self, call: Call, pending: Pending, params: Mapping[str, str], send: Send, ask: Send
    ) -> Outcome:
        started, source, aside = (
            time.monotonic(),
            source_filter(pending.body),
            SetAside(self.rankings.cluster),
        )
        own_field.ask_for_aside(pending.body, source)
        outcome = self.rankings.answer(pending, params, url.ranking(call), send, ask)
        own_field.clean(outcome.reply, source, aside)
        scrolls.mark(outcome.reply, source)
        outcome.warnings.extend(aside.warnings)
        outcome.reply["took"] = round((time.monotonic() - started) * 1000)
        return outcome

    def scroll(self, call: Call, _: str) -> Answer | Unchanged:
        if not (unmarked := scrolls.unmark(call)):
            return Unchanged()
        (plain, source), aside = unmarked, SetAside(self.rankings.cluster)
        reply, headers = self.upstream.fetch(replace(plain, params=url.forwarded(plain)))
        own_field.clean(reply, source, aside)
        scrolls.mark(reply, source)
        return url.answer(call, reply, headers + url.warnings(aside.warnings))

    def other(self, call: Call, _: str) -> Unchanged:
        """A count, a template or the like, in which a clause keeps the server's meaning."""
        if clauses.NAME.encode() not in url.body_of(call) or url.ranking(call) == "builtin":
            return Unchanged()
        return Unchanged((Fallback("Only _search and _msearch are ranked."),))


def examine(call: Call, data: bytes, names: str, look_up: LookUp) -> Pending | Unchanged:
    """Read one search of a call, and find what ranks it, or raise `Fallback`."""
    builtin = url.ranking(call) == "builtin"
    if not clauses.may_have_clause(data):
        return Unchanged()
    try:
        body = loads(data)
    except ValueError as error:
        if builtin or clauses.NAME.encode() not in data:
            return Unchanged()
        if isinstance(error.__context__, RecursionError):
            raise limits.exceeded("The search is nested too deeply. Flatten it.") from None
        # The server may still take it, with comments or as YAML.
        raise Fallback("The bridge reads only plain JSON.") from None
    if not isinstance(body, dict) or not (found := clauses.find(body)):
        return Unchanged()
    if builtin:
        return Unchanged(has_clause=True)
    if "q" in call.params:
        raise Fallback("The URL's q takes the place of the query.")
    if not url.wants_json(call):
        raise Fallback("The bridge answers only in JSON.")
    return Pending(*look_up(names, dumps(body["pit"]) if "pit" in body else None), body, found)
