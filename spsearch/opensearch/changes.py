"""Finds the documents that were written since a mark, by each shard's sequence numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from spsearch.errors import ServerError
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.link import READ_PATIENCE, Json, pauses
from spsearch.opensearch.site import Description, Site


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


def position(site: Description, patience: float = READ_PATIENCE) -> Position:
    params = {
        "level": "shards",
        "filter_path": "indices.*.shards.*.seq_no,indices.*.shards.*.routing.primary",
    }
    waits = pauses(patience)
    while True:
        reply = site.link.request("GET", f"/{site.index}/_stats/docs", params=params, patience=patience)
        primaries = {
            f"{site.options['uuid']}/{shard}": copy["seq_no"]
            for shard, copies in reply.get("indices", {}).get(site.index, {}).get("shards", {}).items()
            for copy in copies
            if copy["routing"]["primary"] and "seq_no" in copy
        }
        if len(primaries) == site.shards:
            return Position(
                {shard: numbers["max_seq_no"] for shard, numbers in primaries.items()},
                {shard: numbers["global_checkpoint"] for shard, numbers in primaries.items()},
            )
        if not next(waits, False):
            raise ServerError(f"Some shards of {site.index} have no primary. Check the cluster's health.")


def written_since(
    site: Site, marks: Mapping[str, int], now: Position, patience: float = READ_PATIENCE
) -> Iterator[list[Json]]:
    """Yield pages of the searchable documents last written after the marks and up to now."""
    source = [OWN_FIELD, *site.text_paths] if site.settings.attached else True
    for shard, latest in now.latest.items():
        if (start := now.start(shard, marks)) < latest:
            body = {
                "query": {"range": {"_seq_no": {"gt": start, "lte": latest}}},
                "sort": ["_seq_no"],
                "seq_no_primary_term": True,
                "_source": source,
            }
            params = {"preference": f"_shards:{shard.rpartition('/')[2]}"}
            yield from site.link.pages(site.index, body, params, patience=patience)
