"""How far each shard of an index has been written, which shows what has changed since a sync."""

from collections.abc import Iterator, Mapping

from spsearch.cluster import changes
from spsearch.cluster.changes import Primary
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json

Marks = Mapping[str, int]
"""A sequence number for each shard. A shard's name has the index's UUID, so a restored copy starts anew."""


class Position:
    def __init__(self, described: Description) -> None:
        """Ask the cluster now. This raises if the index is gone, or a shard has no primary."""
        self._described = described
        shards = changes.primaries(described.index, [described])[described.index]
        self._shards = {f"{described.uuid}/{shard.number}": shard for shard in shards}
        self.max_seq_nos = {name: shard.max_seq_no for name, shard in self._shards.items()}
        self.global_checkpoints = {name: shard.global_checkpoint for name, shard in self._shards.items()}

    def writes_since(self, marks: Marks) -> int:
        return sum(latest - self._start(name, marks) for name, latest in self.max_seq_nos.items())

    def pages(self, marks: Marks, body: Json, *also: Json) -> Iterator[tuple[Primary, list[Json]]]:
        """Yield each primary's documents that were written after the marks, or match a clause in `also`.

        They come in the order of their writing, with their versions, and none is later than this position.
        """
        for name, shard in self._shards.items():
            start = self._start(name, marks)
            query = {"bool": {"should": [{"range": {"_seq_no": {"gt": start}}}, *also]}}
            search = {"query": query, "seq_no_primary_term": True, "version": True, **body}
            span = range(0 if also else start + 1, shard.max_seq_no + 1)
            for page in changes.pages(self._described, shard, span, search):
                yield shard, page

    def _start(self, shard: str, marks: Marks) -> int:
        mark = marks.get(shard, -1)
        return mark if mark <= self.max_seq_nos[shard] else -1  # Otherwise the index was rolled back.
