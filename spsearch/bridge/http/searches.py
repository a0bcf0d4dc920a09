"""The routes that carry one search. Each runs in a thread, and may raise `Fallback`."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from spsearch.bridge import limits
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import monitoring, rollout, scrolls, url
from spsearch.bridge.messages import Headers, Request, Response
from spsearch.bridge.mlt import clauses
from spsearch.bridge.ranking.service import Outcome, Pending, SearchService, Target
from spsearch.bridge.replies.own_field import Cleaner, ask_for_aside
from spsearch.bridge.replies.paths import SourceFilter, source_filter
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import Json, dumps, loads

LookUp = Callable[[str, bytes | None], tuple[str, Target]]
"""`SearchService.target`, or a cached version of it."""
Fetch = Callable[[Json, Mapping[str, str]], tuple[Json, Headers]]
"""Sends a search's body with these URL parameters, and returns the reply and its headers."""


@dataclass(frozen=True, slots=True)
class Unranked:
    """The request goes to the cluster as it came."""

    fallbacks: tuple[Fallback, ...] = ()
    """One for each of its searches that the bridge could not rank."""
    builtin: int = 0
    """How many of its searches are left to the server on purpose."""

    def record(self, status: int) -> tuple[list[str], list[str]]:
        """Count the searches if the cluster answered them. Return the plans and warnings for its response."""
        warnings = [fallback.warning for fallback in self.fallbacks]
        searches = self.builtin + len(self.fallbacks)
        if status >= 300 or not searches:
            return [], warnings if status == 400 else []  # A 400 may have the same cause as the fallback.
        for fallback in self.fallbacks:
            fallback.then()
            monitoring.FALLBACKS.labels(fallback.reason).inc()
        monitoring.SEARCHES.labels("builtin").inc(searches)
        return ["builtin"], warnings


@dataclass(frozen=True, slots=True)
class Searches:
    upstream: Upstream
    service: SearchService
    share: float
    """The percentage of examples that the bridge ranks."""

    def search(self, request: Request, names: str) -> Response | Unranked:
        pending = self.read(request, url.body_of(request), names, self.service.target)
        if isinstance(pending, Unranked):
            return pending
        return url.respond(request, *self._rank_one(request, pending))

    def count(self, request: Request, names: str) -> Response | Unranked:
        """Answer with the total of the same query as a search, so that the two always agree."""
        params = dict(request.params)
        options = {name: params.pop(name) for name in params.keys() & {"min_score", "terminate_after"}}
        path = request.path.rstrip("/").removesuffix("_count") + "_search"
        search = replace(request, path=path, params=params)
        try:
            pending = self.read(request, url.body_of(request), names, self.service.target)
            if isinstance(pending, Unranked):
                return pending
            if pending.body.keys() != {"query"} or url.forwarded(search) != url.shard_selection(params):
                raise Fallback("The count has an option that the bridge does not know.")
            pending.body.update(options, size=0, track_total_hits=True)
            reply, headers = self._rank_one(search, pending)
        except limits.Exceeded:
            raise Fallback("The count is over one of the bridge's limits.") from None
        rest: Json = {key: reply[key] for key in ("terminated_early", "_shards") if key in reply}
        return url.respond(request, {"count": reply["hits"]["total"]["value"], **rest}, headers)

    def scroll(self, request: Request, _: str) -> Response | Unranked:
        if not (unmarked := scrolls.unmark(request)):
            return Unranked()
        plain, source = unmarked
        reply, headers = self.upstream.fetch(replace(plain, params=url.forwarded(plain)))
        warnings = self._clean(reply, source)
        return url.respond(request, reply, headers + url.own_headers([], warnings))

    def other_query(self, request: Request, _: str) -> Unranked:
        """Warn of a clause in a template, an _explain or the like, where the server ranks it."""
        if clauses.NAME.encode() not in url.body_of(request) or url.ranking(request) == "builtin":
            return Unranked()
        raise Fallback("Only _search, _msearch and _count are ranked.")

    def read(self, request: Request, data: bytes, names: str, look_up: LookUp) -> Pending | Unranked:
        """Read one search of a request, and find what ranks it, or raise `Fallback`."""
        builtin = (ranking := url.ranking(request)) == "builtin"
        if not clauses.may_have_clause(data):
            return Unranked()
        try:
            body = loads(data)
        except ValueError as error:
            if builtin or clauses.NAME.encode() not in data:
                return Unranked()
            if isinstance(error.__context__, RecursionError):
                raise limits.exceeded("The search is nested too deeply. Flatten it.") from None
            # The server may still take it, with comments or as YAML.
            raise Fallback("The bridge reads only plain JSON.") from None
        if not isinstance(body, dict) or not (found := clauses.find(body)):
            return Unranked()
        if builtin or not (ranking or rollout.is_in_share(found.nodes, self.share)):
            return Unranked(builtin=1)
        if "q" in request.params:
            raise Fallback("The URL's q takes the place of the query.")
        if not url.wants_json(request):
            raise Fallback("The bridge answers only in JSON.")
        return Pending(*look_up(names, dumps(body["pit"]) if "pit" in body else None), body, found)

    def rank(
        self, request: Request, pending: Pending, params: Mapping[str, str], fetch: Fetch
    ) -> tuple[Outcome, Headers]:
        """Return the ranked reply, with the headers of the cluster's response to the search itself."""
        started, source, headers = time.monotonic(), source_filter(pending.body), Headers()

        def send(body: Json) -> Json:
            """Send the caller's search, as rewritten."""
            reply, headers[:] = fetch(body, params)
            return reply

        def ask(body: Json) -> Json:
            """Send a search of the bridge's own to the same shards."""
            return fetch(body, url.shard_selection(params))[0]

        ask_for_aside(pending.body, source)
        outcome = self.service.answer(pending, params, url.ranking(request), send, ask)
        outcome.warnings.extend(self._clean(outcome.reply, source))
        outcome.reply["took"] = round((time.monotonic() - started) * 1000)
        monitoring.SEARCHES.labels(outcome.plan).inc()
        return outcome, headers

    def _rank_one(self, request: Request, pending: Pending) -> tuple[Json, Headers]:
        def fetch(body: Json, params: Mapping[str, str]) -> tuple[Json, Headers]:
            return self.upstream.fetch(replace(request, params=params, body=dumps(body)))

        params = url.forwarded(request)
        url.move_into_body(params, pending.body)
        outcome, headers = self.rank(request, pending, params, fetch)
        return outcome.reply, headers + url.own_headers([outcome.plan], outcome.warnings)

    def _clean(self, reply: Json, source: SourceFilter) -> list[str]:
        """Take our field out of a reply, and of the later pages of its scroll. Return the warnings."""
        cleaner = Cleaner(self.service.cluster)
        cleaner.clean(reply, source)
        scrolls.mark(reply, source)
        return cleaner.warnings
