"""Finds the documents that were written since a mark, by each shard's sequence numbers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from spsearch.cluster.names import Description
from spsearch.cluster.requests import READ_PATIENCE, pauses
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError

_OF_A_COPY = "seq_no routing.primary routing.node commit.user_data.history_uuid refresh.external_total"
_STATISTICS = ",".join(["indices.*.uuid", *(f"indices.*.shards.*.{part}" for part in _OF_A_COPY.split())])


class ReplacedError(ServerError):
    """The name has come to mean another index since it was described."""


@dataclass(frozen=True, slots=True)
class Primary:
    """A shard's primary copy. It is the one to read, since a replica may lag."""

    number: int
    history: str
    """Changes when sequence numbers may be used again, as after a snapshot is restored."""
    latest: int
    settled: int
    """Up to here every copy has every write, so no failover can take one back."""
    refreshes: int
    copy: str
    """The preference that chooses this copy of a shard."""

    @property
    def preference(self) -> str:
        return f"_shards:{self.number}|{self.copy}"


@dataclass(frozen=True, slots=True)
class Position:
    """Sequence numbers by shard. A shard's name has the index's UUID, so a restored copy starts anew."""

    shards: dict[str, Primary]

    @property
    def latest(self) -> dict[str, int]:
        return {name: shard.latest for name, shard in self.shards.items()}

    @property
    def settled(self) -> dict[str, int]:
        return {name: shard.settled for name, shard in self.shards.items()}

    def writes_since(self, marks: Mapping[str, int]) -> int:
        return sum(shard.latest - self.start(name, marks) for name, shard in self.shards.items())

    def start(self, shard: str, marks: Mapping[str, int]) -> int:
        mark = marks.get(shard, -1)
        return mark if mark <= self.shards[shard].latest else -1  # The index was rolled back.


def primaries(
    name: str, indices: Sequence[Description], patience: float = READ_PATIENCE
) -> dict[str, list[Primary]]:
    """Return the shards of each of the indices behind a name, from one request."""
    params = {"level": "shards", "filter_path": _STATISTICS}
    waits = pauses(patience)
    while True:
        reply = indices[0].cluster.request(
            "GET", f"/{name}/_stats/docs,refresh", params=params, patience=patience
        )
        found = {each.index: _primaries(each, reply.get("indices", {})) for each in indices}
        if not (lacking := [each.index for each in indices if len(found[each.index]) < each.shards]):
            return found
        if not next(waits, False):
            raise ServerError(f"Some shards of {lacking[0]} have no primary. Check the cluster's health.")


def position(described: Description, patience: float = READ_PATIENCE) -> Position:
    shards = primaries(described.index, [described], patience)[described.index]
    return Position({f"{described.uuid}/{shard.number}": shard for shard in shards})


def written_since(
    described: Description,
    marks: Mapping[str, int],
    now: Position,
    source: bool | list[str],
    patience: float = READ_PATIENCE,
) -> Iterator[list[Json]]:
    """Yield pages of the searchable documents last written after the marks and up to now."""
    for name, shard in now.shards.items():
        if (start := now.start(name, marks)) < shard.latest:
            body = {
                "query": {"range": {"_seq_no": {"gt": start, "lte": shard.latest}}},
                "sort": ["_seq_no"],
                "seq_no_primary_term": True,
                "_source": source,
            }
            params = {"preference": shard.preference}
            yield from described.cluster.pages(described.index, body, params, patience=patience)


def _primaries(described: Description, statistics: Json) -> list[Primary]:
    own = statistics.get(described.index, {})
    if own.get("uuid", described.uuid) != described.uuid:
        raise ReplacedError(f"{described.index} was made again while it was read. Try again.")
    # OpenSearch 2.8 brought back _primary. It follows a failover, and works under weighted routing.
    by_role = described.made_by_opensearch(2, 8)
    found = [
        Primary(
            int(number),
            copy.get("commit", {}).get("user_data", {}).get("history_uuid", ""),
            copy["seq_no"]["max_seq_no"],
            copy["seq_no"]["global_checkpoint"],
            copy.get("refresh", {}).get("external_total", 0),
            "_primary" if by_role else f"_only_nodes:{copy['routing']['node']}",
        )
        for number, copies in own.get("shards", {}).items()
        for copy in copies
        if copy["routing"]["primary"] and "seq_no" in copy
    ]
    return sorted(found, key=lambda shard: shard.number)
