"""Finds where a copy and its shard differ, without reading what they agree on.

A delete leaves nothing to read. But every write takes a new sequence number, so two sides that hold the
same numbers hold the same documents. They compare digests of wide spans of numbers, then of narrower spans
within those that differ, and at last the single numbers.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spsearch.mirroring.ledger import Ledger, Shard
from spsearch.mirroring.shard_reader import ShardReader
from spsearch.model.batches import batched

_FAN = 32  # Narrower spans in each span. 100 scattered deletes then cost 3,200 buckets a level.
_BUCKETS = 8192  # In one reply. The lowest default limit of a server is 10,000.


class Difference(NamedTuple):
    """Sequence numbers, in order. One that several documents share, as after a shrink, can be in both."""

    missing: list[int]
    gone: list[int]


def by_digests(ledger: Ledger, shard: Shard, reader: ShardReader) -> Iterator[Difference]:
    width = 1
    while reader.limit >= width * _BUCKETS // 4:
        width *= _FAN
    return _within(ledger, shard, reader, [range(reader.limit + 1)], width)


def one_by_one(ledger: Ledger, shard: Shard, reader: ShardReader, span: range) -> Iterator[Difference]:
    """Compare each number. That is slower than digests, but it also finds changes whose sums cancel out."""
    # A span that was written over many times is nearly empty, so most of it can be stepped over.
    parts = [span]
    if len(span) > _BUCKETS:
        width = _BUCKETS * (1 + len(span) // _BUCKETS**2)
        used = reader.digests([span], width).keys() | ledger.digests(shard, [span], width).keys()
        parts = [
            range(s, s + _BUCKETS) for first in sorted(used) for s in range(first, first + width, _BUCKETS)
        ]
    for part in parts:
        yield from _within(ledger, shard, reader, [part], 1)


def _within(
    ledger: Ledger, shard: Shard, reader: ShardReader, spans: Sequence[range], width: int
) -> Iterator[Difference]:
    theirs, ours = reader.digests(spans, width), ledger.digests(shard, spans, width)
    differing = sorted(first for first in theirs.keys() | ours.keys() if theirs.get(first) != ours.get(first))
    if width == 1:
        if differing:
            yield Difference([n for n in differing if n in theirs], [n for n in differing if n in ours])
        return
    for batch in batched(differing, _BUCKETS // _FAN):
        yield from _within(ledger, shard, reader, [range(n, n + width) for n in batch], width // _FAN)
