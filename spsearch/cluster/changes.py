"""Finds the documents that were written since a mark, by each shard's sequence numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from spsearch.cluster.names import Description
from spsearch.cluster.requests import READ_PATIENCE, pauses
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError


@dataclass(frozen=True, slots=True)
class Position:
    """Sequence numbers by shard. A shard's name has the index's UUID, so a restored copy starts anew."""

    latest: dict[str, int]
    settled: dict[str, int]
    """Up to here every copy has every write, so no failover can take one back."""

    def writes_since(self, marks: Mapping[str, int]) -> int:
        return sum(latest - self.start(shard, marks) for shard, latest in self.latest.items())

    def start(self, shard: str, marks: Mapping[str, int]) -> int:
        mark = marks.get(shard, -1)
        return mark if mark <= self.latest[shard] else -1  # The index was rolled back.


def position(described: Description, patience: float = READ_PATIENCE) -> Position:
    params = {
        "level": "shards",
        "filter_path": "indices.*.shards.*.seq_no,indices.*.shards.*.routing.primary",
    }
    waits = pauses(patience)
    while True:
        reply = described.cluster.request(
            "GET", f"/{described.index}/_stats/docs", params=params, patience=patience
        )
        primaries = {
            f"{described.options['uuid']}/{shard}": copy["seq_no"]
            for shard, copies in reply.get("indices", {}).get(described.index, {}).get("shards", {}).items()
            for copy in copies
            if copy["routing"]["primary"] and "seq_no" in copy
        }
        if len(primaries) == described.shards:
            return Position(
                {shard: numbers["max_seq_no"] for shard, numbers in primaries.items()},
                {shard: numbers["global_checkpoint"] for shard, numbers in primaries.items()},
            )
        if not next(waits, False):
            raise ServerError(
                f"Some shards of {described.index} have no primary. Check the cluster's health."
            )


def written_since(
    described: Description,
    marks: Mapping[str, int],
    now: Position,
    source: bool | list[str],
    patience: float = READ_PATIENCE,
) -> Iterator[list[Json]]:
    """Yield pages of the searchable documents last written after the marks and up to now."""
    for shard, latest in now.latest.items():
        if (start := now.start(shard, marks)) < latest:
            body = {
                "query": {"range": {"_seq_no": {"gt": start, "lte": latest}}},
                "sort": ["_seq_no"],
                "seq_no_primary_term": True,
                "_source": source,
            }
            params = {"preference": f"_shards:{shard.rpartition('/')[2]}"}
            yield from described.cluster.pages(described.index, body, params, patience=patience)
