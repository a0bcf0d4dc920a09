"""Answers a search that one clause's score alone orders, with the true best hits and the true total.

The clause becomes two queries. The head gives their scores to the best documents, as many as the page needs.
The tail matches all the others with a lower score. So the cluster counts the total itself, as the caller and
by its own rules, and every page has the same one. A page is right if all its hits come from the head.
"""

import math
import re
from typing import NamedTuple

from spsearch.bridge.mlt.ordering import is_unordered
from spsearch.bridge.mlt.request import has_no_failures
from spsearch.bridge.mlt.surroundings import Surroundings
from spsearch.bridge.ranking.clause_ranking import ClauseRanking
from spsearch.bridge.ranking.id_queries import MAX_RESULTS, Scored, constant_score, ids_query
from spsearch.cluster.wire import Json, dumps

_DEPTH_FACTOR = 4
# Documents beyond the page, in each try. They show where a tie ends, and stand in for a fresh deletion.
_SPARES = (3, 50, 750, 2000, MAX_RESULTS)
_BUILTIN_RATE = 0.5  # Of our best documents, the share that the server's own query is taken to match.
# With these, a reply depends on more of the ranking than one page, or does not name its hits.
_BEYOND_THE_PAGE = ("collapse", "search_after", "pit", "scroll", "explain", "profile", "stored_fields")
_SCORING_AGGREGATION = re.compile(rb"top_hits|sampler|_score")


class _Head(NamedTuple):
    """The start of a ranking. It ends between two scores, so the server orders ties alike on each page."""

    best: list[Scored]
    is_all: bool


class Pager:
    def __init__(self, ranking: ClauseRanking, around: Surroundings, boost: float) -> None:
        """`boost` is all that the clause's scores are multiplied by."""
        self._ranking, self._request = ranking, ranking.request
        self._paging, body, params = self._request.paging(), self._request.body, self._request.params
        self._min_score = self._paging.min_unboosted(boost)
        self._conditions = around.conditions(ranking.clause)
        # Aggregations count every document that reaches `min_score`, whether or not it passes `post_filter`.
        if not (self._min_score and self._request.has_aggregations):
            self._conditions += around.post_filter
        self._needs_scores = self._paging.size > 0 and (
            not is_unordered(body, params) or "track_scores" in body or "track_scores" in params
        )
        self._needs_only_the_page = not (
            any(body.get(key) or key in params for key in _BEYOND_THE_PAGE)
            or _SCORING_AGGREGATION.search(dumps([body.get("aggs"), body.get("aggregations")]))
        )

    def answer(self) -> Json:
        request, depth = self._request, self._paging.end if self._needs_scores else 1
        is_scroll = "scroll" in request.params and self._needs_scores
        if not self._needs_only_the_page:
            depth = MAX_RESULTS if is_scroll else max(depth, request.window)
        depth = min(depth, MAX_RESULTS)
        # Most searches end here, with no request about their filters: the search itself applies them.
        if head := self._guess(depth):
            reply = self._send(head)
            if has_no_failures(reply) and self._is_from_head(head, reply):
                return reply
        while True:
            reply = self._send(head := self._head(depth))
            is_from_head = self._is_from_head(head, reply)
            if is_from_head or depth >= MAX_RESULTS:
                break
            depth = min(depth * _DEPTH_FACTOR, MAX_RESULTS)
        if not is_from_head or (is_scroll and not head.is_all):
            request.warn(f"Only the best {len(head.best):,} hits are in order. The rest tie.", first=True)
        return reply

    def _guess(self, depth: int) -> _Head | None:
        """Return a head that ignores the conditions, if enough of it is likely to pass them."""
        if self._min_score or not self._needs_only_the_page:
            return None
        count = depth + 1 + _SPARES[0]
        if builtin := self._ranking.clause.builtin:
            count = round(count / _BUILTIN_RATE)
        filters = [each for each in self._conditions if each is not builtin]
        best = self._ranking.best_unfiltered(count, filters)
        if best is None:
            return None
        if len(best) < count:
            return _Head(best, True)
        return _Head([each for each in best if each.score > best[-1].score], False)

    def _head(self, depth: int) -> _Head:
        """Return the best `depth` documents that pass, and those that tie with the last of them."""
        for spare in _SPARES:
            best = self._best(count := min(depth + spare, MAX_RESULTS + _SPARES[0]))
            if len(best) < count:
                return _Head(best, True)
            if best[-1].score < best[depth - 1].score:
                return _Head([each for each in best if each.score >= best[depth - 1].score], False)
            if count > MAX_RESULTS:
                break
        # The tie has to be cut. Every page cuts it at this same place, or the pages would overlap.
        return _Head(best[:MAX_RESULTS], False)

    def _best(self, count: int) -> list[Scored]:
        return [each for each in self._ranking.best(count, self._conditions) if each.score >= self._min_score]

    def _send(self, head: _Head) -> Json:
        if self._min_score:
            return self._send_with(head, self._above_min_score(head))
        if head.is_all or self._ranking.clause.builtin:
            return self._send_with(head, None)
        # The server stops counting at 10,000 by default, and part of a large tail is enough to get there.
        threshold = self._paging.total_threshold
        if self._needs_only_the_page and (some := self._ranking.query_for_some(threshold, self._conditions)):
            reply = self._send_with(head, constant_score(some))
            if not self._is_from_head(head, reply) and len(head.best) < MAX_RESULTS:
                return reply  # It only shows that the head is too short.
            is_capped = not threshold or reply["hits"]["total"] == {"value": threshold, "relation": "gte"}
            if is_capped and len(reply["hits"]["hits"]) == self._paging.size:
                return reply
        return self._send_with(head, constant_score(self._ranking.query_for_all(self._conditions)))

    def _send_with(self, head: _Head, tail: Json | None) -> Json:
        self._ranking.replace_clause(head.best, self._conditions, tail)
        return self._request.send(self._request.body)

    def _above_min_score(self, head: _Head) -> Json | None:
        """Return a tail that passes `min_score`. Only the ranking knows its documents, so it lists them."""
        best, count = head.best, len(head.best)
        needs_all = self._request.has_aggregations or not self._needs_only_the_page
        enough = math.inf if needs_all else self._paging.total_threshold
        while not head.is_all and len(best) == count <= enough:
            best = self._best(count := int(min(count * _DEPTH_FACTOR, enough + 1)))
        in_head = dict(head.best)
        rest = [each for each in best if each.key not in in_head]
        return constant_score(ids_query(each.key for each in rest), rest[0].score) if rest else None

    def _is_from_head(self, head: _Head, reply: Json) -> bool:
        """Whether every hit of the page comes from the head."""
        hits = reply["hits"]["hits"]
        if head.is_all or not self._needs_scores:
            return True
        if self._min_score and len(hits) < self._paging.size:  # A cursor may have passed the tail's score.
            return False
        if hits and "_id" not in hits[0]:  # As with `stored_fields: _none_`.
            return "search_after" not in self._request.body and all(hit["_score"] != 0 for hit in hits)
        in_head = dict(head.best)
        return all(("", hit["_id"]) in in_head or (hit["_index"], hit["_id"]) in in_head for hit in hits)
