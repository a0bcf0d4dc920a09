"""Answers any other search: each clause matches a window of its best documents that pass."""

from collections.abc import Sequence

from spsearch.bridge.ranking.by_ids.probes import PAGE, Probes
from spsearch.bridge.ranking.by_ids.ranked import Scored
from spsearch.bridge.ranking.by_ids.request import Part, Request
from spsearch.cluster.wire import Json

_Windows = list[tuple[Part, list[Scored]]]


def answer(request: Request, parts: Sequence[Part]) -> Json:
    asked = request.asked
    size = PAGE if "scroll" in asked.params else max(asked.window, request.end)
    windows = _windows(request, parts, size, request.post_filter)
    has_more = any(part.scores and len(found) >= size for part, found in windows)
    reply = asked.send(request.with_ids(_completed(windows)))
    if has_more and "scroll" in asked.params:
        request.warn(f"The hits end after the best {size:,} documents.")
    elif has_more and size > asked.window and request.end > request.size:
        request.warn(
            f"The page lies beyond the best {asked.window:,} documents, so it may repeat earlier hits. "
            "Raise --window."
        )
    widened = request.post_filter or size > asked.window
    if request.aggregates and widened and any(part.scores for part in parts):
        request.aggregate(reply, _completed(_windows(request, parts, asked.window, [])))
    return request.at_least(reply) if has_more else reply


def _windows(request: Request, parts: Sequence[Part], size: int, post_filter: list[Json]) -> _Windows:
    def window(part: Part) -> list[Scored]:
        if part.ranked is None:
            return []
        if part.scores:
            return part.ranked.best(size, part.conditions + post_filter)
        if not part.clause.selects:
            return part.ranked.best(size, part.conditions)
        # Under a narrow filter, a full window would take in all that pass, similar or not.
        passing = Probes(request.asked).count(part.conditions)
        return part.ranked.best(request.asked.best(part.clause, passing), part.conditions)

    return [(part, window(part)) for part in parts]


def _completed(windows: _Windows) -> _Windows:
    """Let each clause score the other clauses' documents too, so that a sum lacks none of its parts."""
    every = {each.key for part, found in windows if part.scores for each in found}
    return [
        (
            part,
            found + part.ranked.among(every - dict(found).keys()) if part.scores and part.ranked else found,
        )
        for part, found in windows
    ]
