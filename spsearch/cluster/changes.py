"""Reads the documents of a primary shard by their sequence numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from spsearch.cluster.names import Description
from spsearch.cluster.remedies import NEEDS_SEQUENCE_NUMBERS
from spsearch.cluster.requests import PAGE, attempts
from spsearch.cluster.wire import Json, dumps
from spsearch.errors import ServerError, UsageError

_PER_SHARD = "seq_no routing.primary routing.node commit.user_data refresh.external_total"
_STATISTICS = ",".join(["indices.*.uuid", *(f"indices.*.shards.*.{part}" for part in _PER_SHARD.split())])
_PAGE_BYTES = 4 * 2**20  # Several pages are in memory at once, at some ten times their size as JSON.


class ReplacedError(ServerError):
    """The name has come to mean another index since it was described."""


@dataclass(frozen=True, slots=True)
class Primary:
    """A shard's primary copy. It is the one to read, since a replica may lag."""

    number: int
    history_uuid: str
    """Changes when sequence numbers may be used again, as after a snapshot is restored."""
    max_seq_no: int
    """The highest sequence number that it has given out."""
    global_checkpoint: int
    """Up to here every copy has every write, so no failover can take one back."""
    refreshes: int
    copy_preference: str
    """The `preference` that chooses the primary rather than a replica, in a request that has its shard."""
    has_replicas: bool

    @property
    def preference(self) -> str:
        return f"_shards:{self.number}|{self.copy_preference}"


def primaries(name: str, indices: Sequence[Description]) -> dict[str, list[Primary]]:
    """Return the shards of each of the indices behind a name, from one request."""
    for each in indices:
        if each.options.get("disable_sequence_numbers") == "true":
            raise UsageError(f"{each.index} has no sequence numbers. {NEEDS_SEQUENCE_NUMBERS}")
    cluster, params = indices[0].cluster, {"level": "shards", "filter_path": _STATISTICS}
    for _ in attempts(cluster.patience):
        statistics = cluster.request("GET", f"/{name}/_stats/docs,refresh", params=params).get("indices", {})
        found = {each.index: _primaries(each, statistics.get(each.index, {})) for each in indices}
        if not (lacking := [each for each in indices if len(found[each.index]) < each.shards]):
            return found
        first = lacking[0]
        if first.index not in statistics and first.index != name:
            primaries(first.index, [first])  # This raises if it is deleted, or all its shards are down.
            raise ReplacedError(f"{first.index} left {name} while it was read. Try again.")
    raise ServerError(f"Some shards of {first.index} have no primary. Check the cluster's health.")


def pages(
    description: Description,
    shard: Primary,
    span: range,
    body: Json,
    *,
    params: Json | None = None,
    size: int = 0,
) -> Iterator[list[Json]]:
    """Yield a primary's hits in the order of their writing, within a span of sequence numbers.

    A shrunk index merges shards that each counted from 0, so several documents can share a number. A page
    therefore never ends between two such documents: one more hit is asked for, to see where it may end.
    """
    largest = min(PAGE, description.max_result_window - 1)
    first, size = span.start, min(size or largest, largest)
    params = {"preference": shard.preference, **description.no_pipeline, **(params or {})}
    while first < span.stop:
        within = {"range": {"_seq_no": {"gte": first, "lt": span.stop}}}
        query = {"bool": {"filter": [within, body.get("query", {"match_all": {}})]}}
        search = body | {"query": query, "sort": ["_seq_no"], "size": size + 1, "track_total_hits": False}
        hits = description.cluster.search(description.index, search, params)["hits"]["hits"]
        if len(hits) <= size:
            yield from [hits] if hits else []
            return
        first = hits[-1]["sort"][0]
        if page := [hit for hit in hits if hit["sort"][0] < first]:
            size = max(1, min(largest, 4 * size, size * _PAGE_BYTES // len(dumps(hits))))
            yield page
        else:
            size = max(1, 2 * size)


def _primaries(description: Description, statistics: Json) -> list[Primary]:
    if statistics.get("uuid", description.uuid) != description.uuid:
        raise ReplacedError(f"{description.index} was made again while it was read. Try again.")
    found = [
        _primary(description, int(number), copy, has_replicas=len(copies) > 1)
        for number, copies in statistics.get("shards", {}).items()
        for copy in copies
        if copy["routing"]["primary"] and "seq_no" in copy
    ]
    return sorted(found, key=lambda shard: shard.number)


def _primary(description: Description, number: int, statistics: Json, *, has_replicas: bool) -> Primary:
    commit = statistics.get("commit", {}).get("user_data", {})
    latest, checkpoint = statistics["seq_no"]["max_seq_no"], statistics["seq_no"]["global_checkpoint"]
    if description.options.get("store", {}).get("type") in ("remote_snapshot", "snapshot"):
        # A searchable snapshot never changes, and OpenSearch reports both numbers as 0.
        latest = checkpoint = max(latest, int(commit.get("max_seq_no", -1)))
    # OpenSearch 2.8 brought back _primary. It follows a failover, and works under weighted routing.
    by_role = description.made_by_opensearch(2, 8)
    return Primary(
        number,
        commit.get("history_uuid", ""),
        latest,
        checkpoint,
        statistics.get("refresh", {}).get("external_total", 0),
        "_primary" if by_role else f"_only_nodes:{statistics['routing']['node']}",
        has_replicas,
    )
