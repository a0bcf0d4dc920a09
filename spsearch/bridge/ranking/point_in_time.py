"""Keeps the scores of a search the same from page to page of a point in time.

Every write to the index moves all scores a little, while `search_after` holds the last one that was seen.
"""

import threading
from collections.abc import Hashable, Sequence

from cachetools import LRUCache

from spsearch.bridge.caller import identity
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking.id_queries import Key, Scored
from spsearch.cluster.wire import Json, dumps, loads

_MAX_SCORES = 200_000  # A thousand searches with a window each: about 40 MB.
_MAX_QUERY_BYTES = 32 * 2**20

_lock = threading.Lock()
_scores = LRUCache[Hashable, dict[Key, float]](_MAX_SCORES, lambda scores: len(scores) + 1)
_queries = LRUCache[Hashable, bytes](_MAX_QUERY_BYTES, len)


def first_scores(request: SearchRequest, scored_by: object, found: Sequence[Scored]) -> Sequence[Scored]:
    """Return the documents with the scores that they first had. `scored_by` is all that decides those."""
    if not request.pit_id:
        return found
    key = _key(request, scored_by)
    with _lock:
        scores = dict(found) | _scores.get(key, {})
        if len(scores) < _MAX_SCORES:
            _scores[key] = scores
    return sorted((Scored(each.key, scores[each.key]) for each in found), key=lambda each: -each.score)


def first_query(request: SearchRequest, scored_by: object, query: Json) -> Json:
    """Return the scoring script's query as it first was, since it holds the term statistics of that time."""
    if request.pit_id and len(encoded := dumps(query)) < _MAX_QUERY_BYTES:
        with _lock:
            encoded = _queries.setdefault(_key(request, scored_by), encoded)
        query = loads(encoded)
    return query


def _key(request: SearchRequest, scored_by: object) -> Hashable:
    return identity(), hash(repr((request.pit_id, scored_by)))
