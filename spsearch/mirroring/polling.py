"""What a name on the cluster stands for at one moment."""

from collections.abc import Iterable
from dataclasses import dataclass

import orjson
import xxhash

from spsearch.cluster.changes import Primary, ReplacedError, primaries
from spsearch.cluster.names import Location, describe_all
from spsearch.mirroring.extraction import TermExtractor
from spsearch.mirroring.shard_reader import PATIENCE
from spsearch.model.settings import Settings


@dataclass(frozen=True, slots=True)
class PolledIndex:
    """One concrete index at one poll."""

    extractor: TermExtractor
    shards: list[Primary]

    @property
    def edition(self) -> str:
        """A hash that changes with a new or restored index, or new rules for what is counted and kept."""
        described = self.extractor.described
        parts: list[object] = [described.index, described.uuid, [shard.history for shard in self.shards]]
        parts += [described.alias_filter, described.alias_routing, self.extractor.rules]
        parts += self.extractor.kept_for_signals
        return xxhash.xxh3_128_hexdigest(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS))


def poll(location: Location, settings: Settings) -> dict[str, PolledIndex]:
    """Return what the name stands for now, by edition."""
    indices = describe_all(location)
    shards = primaries(location.name, indices)
    found = (PolledIndex(TermExtractor(each, settings), shards[each.index]) for each in indices)
    return {seen.edition: seen for seen in found}


def confirm(extractor: TermExtractor, shards: Iterable[Primary]) -> None:
    """Raise if the index was replaced since the poll. Searches go by name, and so would read the new one."""
    described = extractor.described
    now = primaries(described.index, [described], PATIENCE)[described.index]
    if any(now[shard.number].history != shard.history for shard in shards):
        raise ReplacedError(f"{described.index} was restored while it was read. Try again.")
