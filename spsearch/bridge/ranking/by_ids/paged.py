"""Answers a search that one clause's score alone orders: with the true best hits, however deep they lie."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spsearch.bridge.mlt.parameters import as_flag, as_number
from spsearch.bridge.ranking.by_ids.probes import PAGE, is_whole
from spsearch.bridge.ranking.by_ids.ranked import Ranked, Scored
from spsearch.bridge.ranking.by_ids.request import Part, Request
from spsearch.cluster.wire import FLOAT32, Json

_DEEPER = 4
_SPARE = 3  # Candidates beyond the page. They show where a tie ends, and stand in for a fresh deletion.
_MOST_TIED = 2000
# With these the reply shows more of the clause's documents than the page.
_OF_THE_WINDOW = ("aggs", "aggregations", "collapse", "search_after", "pit", "explain", "profile")
_OF_THE_WINDOW_IN_URL = ("scroll", "explain", "rest_total_hits_as_int")


@dataclass(frozen=True, slots=True)
class _Head:
    """The start of a ranking. It ends between two scores, so the server orders ties alike on each page."""

    found: list[Scored]
    is_all: bool


def answer(request: Request, part: Part, ranked: Ranked, boost: float) -> Json:
    """`boost` is all that the clause's scores are multiplied by."""
    asked, conditions = request.asked, [*part.conditions, *request.post_filter]
    least = (as_number(asked.body.get("min_score")) or 0) / boost * (1 - FLOAT32)
    only_a_page = _is_only_a_page(request)
    wanted = request.end + 1  # One more tells whether there is a next page.

    if only_a_page and (head := _guess(ranked, wanted + _SPARE, conditions, least)):
        reply = asked.send(request.with_ids([(part, head.found)]))
        total = _total(reply)
        enough = len(reply["hits"]["hits"]) == request.size if total is None else total >= wanted
        if is_whole(reply) and (enough or head.is_all):
            return _counted_to(wanted, reply)

    count = wanted if only_a_page else PAGE if "scroll" in asked.params else max(wanted, asked.window)
    while True:
        head = _head(lambda k: ranked.best(k, conditions), count, least)
        reply = asked.send(request.with_ids([(part, head.found)]))
        is_full = len(reply["hits"]["hits"]) >= request.size
        if head.is_all or is_full or count >= PAGE:
            break
        count = min(count * _DEEPER, PAGE)
    if not head.is_all and ("scroll" in asked.params or not is_full):
        request.warn(f"The hits end after the best {len(head.found):,} documents.")
    if only_a_page:
        return _counted_to(wanted, reply)
    if request.aggregates and request.post_filter:
        request.aggregate(reply, [(part, ranked.best(asked.window, part.conditions))])
    elif request.aggregates and len(head.found) > asked.window:
        request.aggregate(reply, [(part, head.found[: asked.window])])
    return reply if head.is_all else request.at_least(reply)


def _is_only_a_page(request: Request) -> bool:
    body, params = request.asked.body, request.asked.params
    if any(body.get(key) for key in _OF_THE_WINDOW) or any(key in params for key in _OF_THE_WINDOW_IN_URL):
        return False
    return request.size > 0 and as_flag(body.get("track_total_hits", False)) is False


def _guess(ranked: Ranked, count: int, conditions: Sequence[Json], least: float) -> _Head | None:
    if (found := ranked.guess(count, conditions)) is None:
        return None
    if len(found) < count or found[-1].score < least:
        return _Head(found, True)
    return _Head([each for each in found if each.score > found[-1].score], False)


def _head(best: Callable[[int], list[Scored]], count: int, least: float) -> _Head:
    """Return the best `count`, and any that tie with the last of them."""
    spare = _SPARE
    while True:
        found = [each for each in best(count + spare) if each.score >= least]
        if len(found) <= count:
            return _Head(found, True)
        kept = [each for each in found if each.score >= found[count - 1].score]
        if len(kept) < count + spare or spare >= _MOST_TIED:
            return _Head(kept, len(kept) == len(found) < count + spare)
        spare = min(spare * _DEEPER**2, _MOST_TIED)


def _total(reply: Json) -> int | None:
    return int(reply["hits"]["total"]["value"]) if "total" in reply["hits"] else None


def _counted_to(most: int, reply: Json) -> Json:
    """A higher total would tell how many of the candidates are hidden from the caller."""
    if (_total(reply) or 0) >= most:
        reply["hits"]["total"] = {"value": most, "relation": "gte"}
    return reply
