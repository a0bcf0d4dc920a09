"""Answers an _msearch. Each ranked search goes as an _msearch of its own, and the others go together."""

import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache

from spsearch.bridge import limits
from spsearch.bridge.caller import CALLER
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import bodies, url
from spsearch.bridge.http.searches import Searches, Unranked
from spsearch.bridge.messages import Headers, Refusal, Request, Response
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.ranking.service import Outcome, Pending, Target
from spsearch.bridge.replies.own_field import Cleaner
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.model.arguments import listed

_PARALLEL_SEARCHES = 4  # As in the library's batches.
_EMPTY_SEARCH = b'{"size":0,"query":{"match_none":{}}}'


@dataclass(slots=True)
class _Search:
    """One search of the request, and what has become of it so far."""

    header: bytes
    body: bytes
    state: Pending | Outcome | Unranked | limits.Exceeded = field(default_factory=Unranked)
    reply: Json | None = None

    @contextmanager
    def catching(self) -> Iterator[None]:
        """A fallback or a limit concerns this search alone, and the others go on."""
        try:
            yield
        except Fallback as fallback:
            self.state = Unranked((fallback,))
        except limits.Exceeded as exceeded:
            self.state, self.reply = exceeded, loads(exceeded.response.body)


def respond(searches: Searches, request: Request, names: str) -> Response | Unranked:
    started, items = time.monotonic(), _read_each(searches, request, names)
    if all(isinstance(item.state, Unranked) for item in items):
        return _unranked_among(items)
    params, headers = url.forwarded(request), Headers()
    cleaner = Cleaner(searches.service.cluster)

    def fetch(batch: Iterable[_Search], params: Mapping[str, str]) -> tuple[list[Json], Headers]:
        body = b"".join(b"%b\n%b\n" % (item.header.strip() or b"{}", item.body) for item in batch)
        sent = replace(request, params=params, body=body)
        reply, reply_headers = searches.upstream.fetch(sent, "application/x-ndjson")
        return reply["responses"], reply_headers

    def send_unchanged(batch: list[_Search]) -> None:
        if batch:
            replies, headers[:] = fetch(batch, params)
            for item, reply in zip(batch, replies, strict=True):
                cleaner.clean(reply, url.source_filter_of(item.body, {}))
                item.reply = reply

    def rank(item: _Search) -> None:
        def fetch_one(body: Json, params: Mapping[str, str]) -> tuple[Json, Headers]:
            [reply], reply_headers = fetch([_Search(item.header, dumps(body))], params)
            if "error" in reply:
                raise Refusal(Response(reply.get("status", 500), [], dumps(reply)))
            return reply, reply_headers

        if isinstance(item.state, Pending):
            with item.catching():
                outcome, headers[:] = searches.rank(request, item.state, params, fetch_one)
                item.state, item.reply = outcome, outcome.reply

    unranked = [item for item in items if isinstance(item.state, Unranked)]
    with ThreadPoolExecutor(_PARALLEL_SEARCHES, initializer=CALLER.set, initargs=(request.headers,)) as pool:
        ranking = pool.map(rank, items)
        send_unchanged(unranked)
        list(ranking)
    send_unchanged([item for item in items if item.reply is None])  # These fell back while being ranked.
    if not headers:  # Every search is over a limit, but clients check the cluster's headers on any 200.
        send_unchanged([_Search(items[0].header, _EMPTY_SEARCH)])

    succeeded = [item for item in items if item.reply and "error" not in item.reply]
    plans, warnings = _unranked_among(succeeded).record(200)
    warnings += cleaner.warnings
    for item in items:
        if isinstance(item.state, Outcome):
            plans.append(item.state.plan)
            warnings += item.state.warnings
    reply = {"took": round((time.monotonic() - started) * 1000), "responses": [item.reply for item in items]}
    return url.respond(request, reply, headers + url.own_headers(plans, warnings))


def _unranked_among(items: Iterable[_Search]) -> Unranked:
    unranked = [item.state for item in items if isinstance(item.state, Unranked)]
    fallbacks = tuple(fallback for each in unranked for fallback in each.fallbacks)
    return Unranked(fallbacks, sum(each.builtin for each in unranked))


def _read_each(searches: Searches, request: Request, names: str) -> list[_Search]:
    """Read each search, and look up what ranks an index only once."""

    @cache
    def look_up_once(names: str, pit: bytes | None) -> tuple[str, Target] | Fallback:
        try:
            return searches.service.target(names, pit)
        except Fallback as fallback:
            return fallback

    def look_up(names: str, pit: bytes | None) -> tuple[str, Target]:
        if isinstance(found := look_up_once(names, pit), Fallback):
            raise found
        return found

    items = [_Search(header, body) for header, body in bodies.split_msearch(url.body_of(request))]
    to_rank = 0
    for item in items:
        own_names, routing = _read_header(item.header)
        with item.catching():
            state = searches.read(request, item.body, own_names or names, look_up)
            item.state = replace(state, routing=routing) if isinstance(state, Pending) else state
        to_rank += not isinstance(item.state, Unranked)
        # A search that falls back is not ranked, but its look-up still costs requests to the cluster.
        count = max(to_rank, look_up_once.cache_info().misses)
        limits.check(count, limits.SEARCHES, f"or more searches with {NAME} in the _msearch")
    return items


def _read_header(header: bytes) -> tuple[str, object]:
    """Return the index names and the routing."""
    try:
        options = loads(header)
        return ",".join(listed(options.get("index", options.get("indices")))), options.get("routing")
    except (ValueError, AttributeError, TypeError):
        return "", None  # The header is empty, or else the server will say what is wrong with it.
