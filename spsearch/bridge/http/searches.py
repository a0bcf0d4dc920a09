"""The routes that the bridge reads: _search, _msearch and scrolls. All of this runs in a worker thread."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

from spsearch.bridge import limits
from spsearch.bridge.caller import CALLER
from spsearch.bridge.http import scrolls, url
from spsearch.bridge.messages import Answer, Call, Headers, Refusal, refusal, refusal_for
from spsearch.bridge.mlt import clauses
from spsearch.bridge.ranking import replies, rewrite
from spsearch.bridge.ranking.ranker import Outcome, Target
from spsearch.bridge.ranking.rewrite import Pending, Rankings
from spsearch.bridge.upstream import Upstream
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.errors import Error, UnreachableError
from spsearch.index.query import listed

PLAN_HEADER = "spsearch-plan"

_LookUp = Callable[[str, bytes | None], Target | None]

_NDJSON = "application/x-ndjson"
_PARALLEL_SEARCHES = 4  # Of one _msearch, as in the library's batches.


@dataclass(frozen=True, slots=True)
class Unchanged:
    """The request goes to the cluster as it came. A successful answer gets these warnings."""

    warnings: tuple[str, ...] = ()


class Searches:
    def __init__(self, upstream: Upstream, rankings: Rankings) -> None:
        self._upstream, self._rankings = upstream, rankings

    def search(self, call: Call, names: str) -> Answer | Unchanged:
        CALLER.set(call.headers)
        pending = _examine(url.body_of(call), names, self._rankings.target, self._rankings, url.ranking(call))
        if isinstance(pending, Unchanged):
            return pending
        params, headers = url.forwarded(call), Headers()
        url.fold(params, pending.body)
        source = replies.source_filter(pending.body)

        def send(body: Json) -> Json:
            reply, headers[:] = self._upstream.fetch(replace(call, params=params, body=dumps(body)))
            return reply

        outcome = rewrite.answer(pending, params, send)
        scrolls.mark(outcome.reply, source)
        headers += [(PLAN_HEADER, outcome.plan), *url.warnings(outcome.warnings)]
        return url.answer(call, outcome.reply, headers)

    def msearch(self, call: Call, names: str) -> Answer | Unchanged:
        """Searches by Sp go one by one, each as an _msearch of its own, and the others go together."""
        CALLER.set(call.headers)
        started, pairs = time.monotonic(), _pairs(url.body_of(call))
        examined = _examine_each(pairs, names, self._rankings, url.ranking(call))
        warnings = [text for each in examined if isinstance(each, Unchanged) for text in each.warnings]
        others = [pair for pair, each in zip(pairs, examined, strict=True) if isinstance(each, Unchanged)]
        if len(others) == len(pairs):
            return Unchanged(tuple(warnings))
        params, headers = url.forwarded(call), Headers()

        def send_all(sent: Iterable[tuple[bytes, bytes]]) -> list[Json]:
            body = b"".join(b"%b\n%b\n" % (head.strip() or b"{}", search) for head, search in sent)
            reply, headers[:] = self._upstream.fetch(replace(call, params=params, body=body), _NDJSON)
            return list(reply["responses"])

        def run(head: bytes, pending: Pending | Unchanged | Refusal) -> Outcome | Unchanged | Refusal:
            def send(body: Json) -> Json:
                if "error" in (reply := send_all([(head, dumps(body))])[0]):
                    raise Refusal(Answer(reply.get("status", 500), [], dumps(reply)))
                return reply

            try:
                return rewrite.answer(pending, params, send) if isinstance(pending, Pending) else pending
            except Error as error:
                return _of_one_search(error)

        with ThreadPoolExecutor(_PARALLEL_SEARCHES, initializer=CALLER.set, initargs=(call.headers,)) as pool:
            running = pool.map(run, [head for head, _ in pairs], examined)
            plain = iter(send_all(others) if others else [])
            outcomes = list(running)
        responses = [
            each.reply
            if isinstance(each, Outcome)
            else each.as_item()
            if isinstance(each, Refusal)
            else next(plain)
            for each in outcomes
        ]
        warnings += [text for each in outcomes if isinstance(each, Outcome) for text in each.warnings]
        reply = {"took": round((time.monotonic() - started) * 1000), "responses": responses}
        return url.answer(call, reply, headers + url.warnings(warnings))

    def scroll(self, call: Call, _: str) -> Answer | Unchanged:
        if not (unmarked := scrolls.unmark(call)):
            return Unchanged()
        plain, source = unmarked
        reply, headers = self._upstream.fetch(replace(plain, params=url.forwarded(plain)))
        replies.clean(reply, source)
        scrolls.mark(reply, source)
        return url.answer(call, reply, headers)


def _examine(
    data: bytes, names: str, look_up: _LookUp, rankings: Rankings, ranking: str | None
) -> Pending | Unchanged:
    if not clauses.may_have_clause(data):
        return Unchanged()
    try:
        body = loads(data)
    except ValueError as error:
        # The server may still take it, with comments or as YAML, and would then rank its own way.
        if ranking != "builtin" and clauses.NAME.encode() in data and look_up(names, None):
            reason = f"The bridge cannot read the search ({error}). Send plain JSON."
            raise refusal(400, "parsing_exception", reason) from None
        return Unchanged()
    if not isinstance(body, dict) or not (found := clauses.find(body)):
        return Unchanged()
    if ranking == "builtin":
        return Pending(None, body, found, None, rankings.window)
    try:
        target = look_up(names, dumps(body["pit"]) if "pit" in body else None)
    except Error as error:
        return Unchanged((rewrite.why_builtin(error),))
    return (
        Pending(target, body, found, ranking or rankings.measure, rankings.window) if target else Unchanged()
    )


def _examine_each(
    pairs: list[tuple[bytes, bytes]], names: str, rankings: Rankings, ranking: str | None
) -> list[Pending | Unchanged | Refusal]:
    once = cache(rankings.target)
    examined: list[Pending | Unchanged | Refusal] = []
    ours = 0
    for head, search in pairs:
        try:
            examined.append(_examine(search, _names(head) or names, once, rankings, ranking))
        except Error as error:
            examined.append(_of_one_search(error))
        ours += not isinstance(examined[-1], Unchanged)
        asked = once.cache_info().misses
        limits.check(
            max(ours, asked), limits.SEARCHES, f"or more searches with {clauses.NAME} in the _msearch"
        )
    return examined


def _pairs(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return each search's header and body, or nothing for what the server will refuse."""
    if not data.endswith(b"\n"):
        return []
    lines = data.removeprefix(b"\n").split(b"\n")[:-1]  # The server skips one empty first line.
    return list(zip(lines[::2], lines[1::2], strict=False))


def _names(head: bytes) -> str:
    try:
        header = loads(head)
        return ",".join(listed(header.get("index", header.get("indices"))))
    except (ValueError, AttributeError, TypeError):
        return ""  # Empty, or else the server will say what is wrong.


def _of_one_search(error: Error) -> Refusal:
    """Raise what is wrong with the whole request, and return what is wrong with one of its searches."""
    refused = refusal_for(error)
    if isinstance(error, UnreachableError) or refused.status == 401:
        raise error
    return refused
