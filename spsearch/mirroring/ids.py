"""A document's id in a mirror: its `_id`, unless another index or shard has the same one.

The ids depend only on which documents exist now, and not on the order in which they came. Ties and the
landmarks of `related` go by id, so a mirror would otherwise differ from a fresh build.
"""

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


def suffix(id: str, index: str, shard: int, indices: Sequence[str]) -> str:
    """Return what is added to an `_id`. `indices` has the index of each document with that `_id`."""
    if len(indices) == 1 and _MARK not in id:
        return ""
    # An @ in the name is escaped, so that `plain` finds the mark. No index's name has a #.
    return _MARK + index.replace("@", "%40") + (f"#{shard}" if indices.count(index) > 1 else "")


def plain(id: str) -> str:
    """Return the `_id` in a mirror's id."""
    return id.rpartition(_MARK)[0] if _MARK in id else id
