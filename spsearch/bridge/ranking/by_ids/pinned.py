"""Keeps a document's score the same from page to page of a point in time.

Every write to the index moves all scores a little, while `search_after` holds the last score that was seen.
"""

import threading
from collections.abc import Hashable, Sequence

from cachetools import LRUCache

from spsearch.bridge.ranking.by_ids.ranking import Key, Scored

_MAX_SCORES = 200_000  # A thousand cursors with a window each: about 40 MB.

_lock = threading.Lock()
_scores = LRUCache[Hashable, dict[Key, float]](_MAX_SCORES, lambda scores: len(scores) + 1)


def pin(cursor: Hashable, found: Sequence[Scored]) -> list[Scored]:
    """Return the documents with the scores that this cursor was first given."""
    with _lock:
        scores = dict(found) | _scores.get(cursor, {})
        if len(scores) < _MAX_SCORES:
            _scores[cursor] = scores
    return sorted((Scored(key, scores[key]) for key, _ in found), key=lambda each: -each.score)
