"""Proves that a copy is complete, by the cluster's own count of the mirrored name.

The digests cannot prove that. They come from the searches that do the copying, so they miss whatever those
miss. This count is one plain search of the name, to which the server applies aliases as it does for anyone.
"""

from collections.abc import Sequence

from spsearch.cluster.changes import ReplacedError, primaries
from spsearch.cluster.names import Description, Location
from spsearch.mirroring.ledger import Digest
from spsearch.mirroring.shard_reader import ShardReader, shard_digests

_SAME_REPLICAS = "spsearch"  # A preference that leads to the same replica of each shard in every search.


class CountMismatchError(ReplacedError):
    """The copy has more or fewer documents than the cluster shows. Perhaps the name moved after the poll."""


def check_count(
    location: Location, held: int, readers: Sequence[ShardReader], digests: Sequence[Digest]
) -> None:
    """`held` documents were copied through the `readers`, whose shards had these digests at the start."""
    indices = list({reader.description.index: reader.description for reader in readers}.values())
    params = {"preference": _SAME_REPLICAS}
    for each in indices:
        params |= each.no_pipeline
    shown = indices[0].cluster.count(location.name, {"match_all": {}}, params)
    if shown == held:
        return
    # Each write since the poll may have added or removed one document.
    now = primaries(location.name, indices)
    latest = [now[each.description.index][each.primary.number].max_seq_no for each in readers]
    allowed = sum(max(0, seq_no - each.checkpoint) for seq_no, each in zip(latest, readers, strict=True))
    if abs(shown - held) <= allowed:
        return
    # Earlier writes may have been refreshed meanwhile, and a replica may not have refreshed them yet.
    allowed += sum(abs(old[0] - new[0]) for old, new in zip(digests, shard_digests(readers), strict=True))
    for each in indices:
        if any(primary.has_replicas for primary in now[each.index]):
            on_primaries = sum(_count_of_index(each, primary.preference) for primary in now[each.index])
            allowed += abs(on_primaries - _count_of_index(each, _SAME_REPLICAS))
    if abs(shown - held) > allowed:
        raise CountMismatchError(
            f"The mirror of {location} holds {held:,} documents and the cluster counts {shown:,}, so it "
            "ranks nothing. Run spsearch sync. If they still differ, mirror a reindexed copy of the index."
        )


def _count_of_index(description: Description, preference: str) -> int:
    params = description.no_pipeline | description.routing_params | {"preference": preference}
    return description.cluster.count(description.index, description.alias_filter or {"match_all": {}}, params)
