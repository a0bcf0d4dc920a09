"""Side searches, as the caller and on the caller's target, that tell which documents pass."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.ranking.by_ids import queries
from spsearch.bridge.ranking.by_ids.ranked import Key
from spsearch.bridge.ranking.ranker import SearchRequest
from spsearch.cluster.wire import Json, dumps

PAGE = 10_000  # Hits in one reply: the servers' max_result_window.
_OF_EVERY_SEARCH = ("pit", "runtime_mappings", "derived", "timeout")


class Census(NamedTuple):
    documents: int
    stamp: bytes
    """It differs for any other documents, since every write takes a new sequence number."""


class Probes:
    def __init__(self, asked: SearchRequest) -> None:
        self._ask = asked.ask
        self._shared = {key: asked.body[key] for key in _OF_EVERY_SEARCH if key in asked.body}

    def count(self, conditions: Sequence[Json]) -> int:
        return int(self._search(conditions, size=0, track_total_hits=True)["hits"]["total"]["value"])

    def census(self, conditions: Sequence[Json]) -> Census:
        """The server's request cache answers it for as long as the index stays the same."""
        aggs = {
            "numbers": {"extended_stats": {"field": "_seq_no"}},
            # Shards number alike, so one id tells the documents of one shard from those of another.
            "last": {"top_hits": {"size": 1, "sort": {"_seq_no": "desc"}, "_source": False}},
        }
        reply = self._search(conditions, size=0, aggs=aggs, track_total_hits=True)
        if not (documents := reply["hits"]["total"]["value"]):
            return Census(0, b"")
        found = reply["aggregations"]
        numbers = [found["numbers"][key] for key in ("count", "min", "sum", "sum_of_squares")]
        if numbers[0] != documents:
            raise Fallback("The cluster does not show the sequence numbers of its documents.")
        last = [(hit["_index"], hit["_id"]) for hit in found["last"]["hits"]["hits"]]
        return Census(documents, dumps([numbers, last]))

    def all_pass(self, keys: Sequence[Key], conditions: Sequence[Json]) -> bool:
        return self.count([*conditions, queries.matching(keys)]) == len(keys)

    def passing(self, keys: Sequence[Key], conditions: Sequence[Json]) -> set[Key]:
        """The keys all have an index, or else none has."""
        found: set[Key] = set()
        for start in range(0, len(keys), PAGE // 2):
            batch = keys[start : start + PAGE // 2]
            # There is room for an id that two routings have put in one index twice.
            reply = self._search([*conditions, queries.matching(batch)], size=2 * len(batch), _source=False)
            found.update((keys[0][0] and hit["_index"], hit["_id"]) for hit in reply["hits"]["hits"])
        return found

    def listing(self, conditions: Sequence[Json], documents: int) -> Iterator[Key]:
        """Yield all that pass, with their indices, and some twice. `documents` says about how many do."""
        size, first = min(2 * documents + 100, PAGE), 0
        while True:
            # Shards share sequence numbers, so a page starts at the last one's number and not after it.
            rest = [*conditions, {"range": {"_seq_no": {"gte": first}}}] if first else conditions
            hits = self._search(rest, size=size, sort=["_seq_no"], _source=False)["hits"]["hits"]
            yield from ((hit["_index"], hit["_id"]) for hit in hits)
            if len(hits) < size:
                return
            size, first = PAGE, max(hits[-1]["sort"][0], first + (size == PAGE))

    def _search(self, conditions: Sequence[Json], **more: object) -> Json:
        body = {"query": {"bool": {"filter": list(conditions)}}, "track_total_hits": False}
        reply = self._ask(body | self._shared | more)
        if not is_whole(reply):
            raise Fallback("Only some shards said which documents pass. Check the cluster's health.")
        return reply


def is_whole(reply: Json) -> bool:
    return not reply["timed_out"] and not reply["_shards"]["failed"]
