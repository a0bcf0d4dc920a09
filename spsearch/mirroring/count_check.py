"""Proves that a copy is whole, by the cluster's own count of the mirrored name.

The digests cannot prove that. They come from the searches that do the copying, so they miss whatever those
miss. This count is one plain search of the name, to which the server applies aliases as it does for anyone.
"""

from collections.abc import Sequence

from spsearch.cluster.changes import ReplacedError, primaries
from spsearch.cluster.names import Description, Location
from spsearch.mirroring.ledger import Digest
from spsearch.mirroring.shard_reader import ShardReader, shard_digests

_SAME_COPIES = "spsearch"  # A preference that leads to the same copy of each shard in every search.


class CountMismatchError(ReplacedError):
    """The copy has more or fewer documents than the cluster shows. Perhaps the name moved after the poll."""


def check_count(
    location: Location, held: int, readers: Sequence[ShardReader], digests: Sequence[Digest]
) -> None:
    """`held` documents were copied through the `readers`, whose shards had these digests at the start."""
    indices = list({reader.described.index: reader.described for reader in readers}.values())
    params = {key: value for each in indices for key, value in each.no_pipeline.items()}
    shown = indices[0].cluster.count(location.name, {"match_all": {}}, params | {"preference": _SAME_COPIES})
    if shown == held:
        return
    # Each write since the poll may have added or removed one document.
    now = primaries(location.name, indices)
    allowed = sum(max(0, now[r.described.index][r.primary.number].max_seq_no - r.limit) for r in readers)
    if abs(shown - held) <= allowed:
        return
    # Earlier writes may have been refreshed meanwhile, and a replica may not have refreshed them yet.
    allowed += sum(abs(old[0] - new[0]) for old, new in zip(digests, shard_digests(readers), strict=True))
    for each in indices:
        if any(primary.has_replicas for primary in now[each.index]):
            on_primaries = sum(_count_of_index(each, primary.preference) for primary in now[each.index])
            allowed += abs(on_primaries - _count_of_index(each, _SAME_COPIES))
    if abs(shown - held) > allowed:
        raise CountMismatchError(
            f"The mirror of {location} holds {held:,} documents and the cluster counts {shown:,}, so it "
            "ranks nothing. Run spsearch sync. If they still differ, mirror a reindexed copy of the index."
        )


def _count_of_index(described: Description, preference: str) -> int:
    params = described.no_pipeline | described.routing_params | {"preference": preference}
    return described.cluster.count(described.index, described.alias_filter or {"match_all": {}}, params)
