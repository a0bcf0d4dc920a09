"""The routes that carry one search. Each runs in a thread, and may raise `Fallback`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from spsearch.bridge import limits
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import metrics, rollout, scrolls, url
from spsearch.bridge.http.passing import Unchanged
from spsearch.bridge.messages import Answer, Call, Headers
from spsearch.bridge.mlt import clauses
from spsearch.bridge.mlt.request import Send
from spsearch.bridge.ranking.service import Outcome, Pending, SearchService, Target
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.aside import SetAside
from spsearch.bridge.replies.paths import source_filter
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import Json, dumps, loads

LookUp = Callable[[str, bytes | None], tuple[str, Target]]


@dataclass(frozen=True, slots=True)
class Searches:
    upstream: Upstream
    service: SearchService
    share: float
    """The percentage of examples that the bridge ranks."""

    def search(self, call: Call, names: str) -> Answer | Unchanged:
        pending = self.examine(call, url.body_of(call), names, self.service.target)
        return pending if isinstance(pending, Unchanged) else url.answer(call, *self._send(call, pending))

    def count(self, call: Call, names: str) -> Answer | Unchanged:
        """Answer with the total of the same query as a search, so that the two always agree."""
        params = url.forwarded(call)
        options = {name: params.pop(name) for name in params.keys() & {"min_score", "terminate_after"}}
        try:
            pending = self.examine(call, url.body_of(call), names, self.service.target)
            if isinstance(pending, Unchanged):
                return pending
            if pending.body.keys() != {"query"} or params != url.of_the_target(params):
                raise Fallback("The count has an option that the bridge does not know.")
            pending.body.update(options, size=0, track_total_hits=True)
            path = call.path.rstrip("/").removesuffix("_count") + "_search"
            params = {name: value for name, value in call.params.items() if name not in options}
            reply, headers = self._send(replace(call, path=path, params=params), pending)
        except limits.Exceeded:
            raise Fallback("The count is over one of the bridge's limits.") from None
        rest: Json = {key: reply[key] for key in ("terminated_early", "_shards") if key in reply}
        return url.answer(call, {"count": reply["hits"]["total"]["value"], **rest}, headers)

    def _send(self, call: Call, pending: Pending) -> tuple[Json, Headers]:
        headers, params = Headers(), url.forwarded(call)

        def send(body: Json) -> Json:
            reply, headers[:] = self.upstream.fetch(replace(call, params=params, body=dumps(body)))
            return reply

        def ask(body: Json) -> Json:
            return self.upstream.fetch(replace(call, params=url.of_the_target(params), body=dumps(body)))[0]

        url.fold(params, pending.body)
        outcome = self.ranked(call, pending, params, send, ask)
        return outcome.reply, [*headers, (url.PLAN_HEADER, outcome.plan), *url.warnings(outcome.warnings)]

    def ranked(
        self, call: Call, pending: Pending, params: Mapping[str, str], send: Send, ask: Send
    ) -> Outcome:
        started, source, aside = time.monotonic(), source_filter(pending.body), SetAside(self.service.cluster)
        own_field.ask_for_aside(pending.body, source)
        outcome = self.service.answer(pending, params, url.ranking(call), send, ask)
        own_field.clean(outcome.reply, source, aside)
        scrolls.mark(outcome.reply, source)
        outcome.warnings.extend(aside.warnings)
        outcome.reply["took"] = round((time.monotonic() - started) * 1000)
        metrics.SEARCHES.labels(outcome.plan).inc()
        return outcome

    def scroll(self, call: Call, _: str) -> Answer | Unchanged:
        if not (unmarked := scrolls.unmark(call)):
            return Unchanged()
        (plain, source), aside = unmarked, SetAside(self.service.cluster)
        reply, headers = self.upstream.fetch(replace(plain, params=url.forwarded(plain)))
        own_field.clean(reply, source, aside)
        scrolls.mark(reply, source)
        return url.answer(call, reply, headers + url.warnings(aside.warnings))

    def other(self, call: Call, _: str) -> Unchanged:
        """A template or the like, in which a clause keeps the server's meaning."""
        if clauses.NAME.encode() not in url.body_of(call) or url.ranking(call) == "builtin":
            return Unchanged()
        raise Fallback("Only _search, _msearch and _count are ranked.")

    def examine(self, call: Call, data: bytes, names: str, look_up: LookUp) -> Pending | Unchanged:
        """Read one search of a call, and find what ranks it, or raise `Fallback`."""
        builtin = (ranking := url.ranking(call)) == "builtin"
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
        if builtin or not (ranking or rollout.is_ours(found.nodes, self.share)):
            return Unchanged(builtin=1)
        if "q" in call.params:
            raise Fallback("The URL's q takes the place of the query.")
        if not url.wants_json(call):
            raise Fallback("The bridge answers only in JSON.")
        return Pending(*look_up(names, dumps(body["pit"]) if "pit" in body else None), body, found)
