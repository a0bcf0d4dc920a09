"""A document's id in a mirror: its `_id`, unless another index or shard has the same one.

The ids depend only on which documents exist now, and not on the order in which they came. Ties and the
landmarks of `related` go by id, so a mirror would otherwise differ from a fresh build.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from spsearch.cluster.wire import Json

_MARK = "@@"  # Rare in real ids, and a shell leaves it alone.


class DocumentRef(NamedTuple):
    """Where a document is on the cluster."""

    index: str  # type: ignore[assignment]  # A tuple's own `index` is of no use here.
    id: str
    routing: str | None = None

    @classmethod
    def of(cls, hit: Json) -> "DocumentRef":
        return cls(hit["_index"], hit["_id"], hit.get("_routing"))


def suffixes(id: str, shards: Sequence[tuple[str, int]]) -> list[str]:
    """Return what is added to an `_id`, for each index and shard number that has a document with it."""
    if len(shards) == 1 and _MARK not in id:
        return [""]
    per_index = Counter(index for index, _ in shards)
    # An @ in the name is escaped, so that `plain` finds the mark. No index's name has a #.
    return [
        _MARK + index.replace("@", "%40") + (f"#{number}" if per_index[index] > 1 else "")
        for index, number in shards
    ]


def plain(id: str) -> str:
    """Return the `_id` in a mirror's id."""
    return id.rpartition(_MARK)[0] if _MARK in id else id
