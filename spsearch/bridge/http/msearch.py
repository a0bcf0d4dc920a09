"""Answers an _msearch. Each ranked search goes as an _msearch of its own, and the others go together."""

import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

from spsearch.bridge import limits
from spsearch.bridge.caller import CALLER
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.http import url
from spsearch.bridge.http.passing import Unchanged
from spsearch.bridge.http.searches import Searches
from spsearch.bridge.messages import Answer, Call, Headers, Refusal
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.ranking.service import Outcome, Pending, Target
from spsearch.bridge.replies import own_field
from spsearch.bridge.replies.aside import SetAside
from spsearch.bridge.replies.paths import EVERYTHING
from spsearch.cluster.wire import Json, dumps, loads
from spsearch.index.query import listed

_Pair = tuple[bytes, bytes]
"""A search's header and body."""

_NDJSON = "application/x-ndjson"
_PARALLEL_SEARCHES = 4  # As in the library's batches.
_NOTHING = b'{"size":0,"query":{"match_none":{}}}'


def answer(searches: Searches, call: Call, names: str) -> Answer | Unchanged:
    started, pairs = time.monotonic(), _pairs(url.body_of(call))
    examined = _examine_each(call, pairs, names, searches)
    if all(isinstance(each, Unchanged) for each in examined):
        return _together(examined)
    params, headers = url.forwarded(call), Headers()

    def send_all(sent: Iterable[_Pair], params: dict[str, str] = params) -> list[Json]:
        if not (body := b"".join(b"%b\n%b\n" % (head.strip() or b"{}", search) for head, search in sent)):
            return []
        reply, headers[:] = searches.upstream.fetch(replace(call, params=params, body=body), _NDJSON)
        return list(reply["responses"])

    def run(head: bytes, pending: Pending | Unchanged | Refusal) -> Outcome | Unchanged | Refusal:
        def send(body: Json, params: dict[str, str] = params) -> Json:
            if "error" in (reply := send_all([(head, dumps(body))], params)[0]):
                raise Refusal(Answer(reply.get("status", 500), [], dumps(reply)))
            return reply

        if not isinstance(pending, Pending):
            return pending
        try:
            return searches.ranked(
                call, pending, params, send, lambda body: send(body, url.of_the_target(params))
            )
        except Fallback as fallback:
            return Unchanged((fallback,))
        except limits.Exceeded as exceeded:
            return exceeded

    with ThreadPoolExecutor(_PARALLEL_SEARCHES, initializer=CALLER.set, initargs=(call.headers,)) as pool:
        running = pool.map(run, [head for head, _ in pairs], examined)
        plain = [place for place, each in enumerate(examined) if isinstance(each, Unchanged)]
        replies = dict(zip(plain, send_all(pairs[place] for place in plain), strict=True))
        outcomes = list(running)
    # A search over a limit sends one for nothing, since clients check the cluster's headers on any 200.
    rest = {
        place: (pairs[place][0], _NOTHING) if isinstance(each, Refusal) else pairs[place]
        for place, each in enumerate(outcomes)
        if place not in replies and not isinstance(each, Outcome)
    }
    replies.update(zip(rest, send_all(rest.values()), strict=True))
    own_field.clean(list(replies.values()), EVERYTHING, aside := SetAside(searches.service.cluster))

    responses = [
        each.reply
        if isinstance(each, Outcome)
        else each.as_item()
        if isinstance(each, Refusal)
        else replies[place]
        for place, each in enumerate(outcomes)
    ]
    ranked = [each for each in outcomes if isinstance(each, Outcome)]
    builtin = _together(each for each, reply in zip(outcomes, responses, strict=True) if "error" not in reply)
    said = builtin.succeeded() + [(url.PLAN_HEADER, each.plan) for each in ranked]
    if plans := sorted({value for name, value in said if name == url.PLAN_HEADER}):
        headers.append((url.PLAN_HEADER, ", ".join(plans)))
    warnings = [each.warning for each in builtin.fallbacks] + aside.warnings
    headers += url.warnings(warnings + [text for each in ranked for text in each.warnings])
    return url.answer(
        call, {"took": round((time.monotonic() - started) * 1000), "responses": responses}, headers
    )


def _together(outcomes: Iterable[object]) -> Unchanged:
    unchanged = [each for each in outcomes if isinstance(each, Unchanged)]
    fallbacks = tuple(fallback for each in unchanged for fallback in each.fallbacks)
    return Unchanged(fallbacks, sum(each.builtin for each in unchanged))


def _examine_each(
    call: Call, pairs: list[_Pair], names: str, searches: Searches
) -> list[Pending | Unchanged | Refusal]:
    @cache
    def once(names: str, pit: bytes | None) -> tuple[str, Target] | Fallback:
        try:
            return searches.service.target(names, pit)
        except Fallback as fallback:
            return fallback

    def look_up(names: str, pit: bytes | None) -> tuple[str, Target]:
        if isinstance(found := once(names, pit), Fallback):
            raise found
        return found

    examined: list[Pending | Unchanged | Refusal] = []
    ours = 0
    for head, search in pairs:
        try:
            examined.append(searches.examine(call, search, _names(head) or names, look_up))
        except Fallback as fallback:
            examined.append(Unchanged((fallback,)))
        except limits.Exceeded as exceeded:
            examined.append(exceeded)
        ours += not isinstance(examined[-1], Unchanged)
        most = max(ours, once.cache_info().misses)
        limits.check(most, limits.SEARCHES, f"or more searches with {NAME} in the _msearch")
    return examined


def _pairs(data: bytes) -> list[_Pair]:
    """Return nothing for what the server will refuse."""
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
