"""One look at the cluster, and the work that brings a copy level with it."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import orjson
import xxhash

from spsearch.cluster.changes import Primary, ReplacedError, primaries
from spsearch.cluster.names import Location, describe_all
from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.mirroring import differences
from spsearch.mirroring.counting import Counting
from spsearch.mirroring.folder import check
from spsearch.mirroring.ledger import Digest, Entry, Ledger, Shard
from spsearch.mirroring.remote import PATIENCE, Remote, summaries
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.engine import Progress
from spsearch.model.settings import Settings

_COUNTERS = 2  # Pages whose terms are counted at once. More would press on a cluster that has other work.
# Writes are numbered before they are indexed, so a refresh can show one before an earlier one. This is
# how far back that is looked for, one by one. Further back, the digests find it.
_OVERTAKEN = 1024


@dataclass(frozen=True, slots=True)
class Seen:
    """One concrete index at one look."""

    counting: Counting
    shards: list[Primary]

    @property
    def edition(self) -> str:
        """Changes with a new index, a restored one, and new rules for its terms or for what it shows."""
        described = self.counting.described
        parts: list[object] = [described.index, described.uuid, [shard.history for shard in self.shards]]
        parts += [described.alias_filter, described.alias_routing, self.counting.rules]
        return xxhash.xxh3_128_hexdigest(orjson.dumps(parts, option=orjson.OPT_SORT_KEYS))


def look(location: Location, settings: Settings) -> dict[str, Seen]:
    """Return what the name stands for now, by edition."""
    indices = describe_all(location)
    shards = primaries(location.name, indices)
    found = (Seen(Counting(each, settings), shards[each.index]) for each in indices)
    return {seen.edition: seen for seen in found}


@dataclass
class Follower:
    """One sync's work."""

    refreshes: dict[tuple[str, int], int]
    """Each shard's count of refreshes at the look before, by its edition and number."""
    progress: Progress | None
    stop: threading.Event | None
    updated: int = field(default=0, init=False)
    deleted: int = field(default=0, init=False)

    def level(self, ledger: Ledger, wanted: Mapping[str, Seen]) -> None:
        """Every step is a transaction that leaves the ledger true, so any interruption can be resumed."""
        held = ledger.shards()
        for edition in {shard.edition for shard in held} - wanted.keys():
            self._drop(ledger, edition)
        for edition in sorted(wanted.keys() - {shard.edition for shard in held}):
            described = wanted[edition].counting.described
            ledger.add_index(edition, described.index, described.uuid, described.shards)
        shards = ledger.shards()
        remotes = [_remote(ledger, shard, wanted[shard.edition]) for shard in shards]
        for shard, remote, digest in zip(shards, remotes, list(summaries(remotes)), strict=True):
            self._level_shard(ledger, shard, remote, wanted[shard.edition].counting, digest)
        if new := {shard.edition for shard in shards if not shard.whole}:
            for edition in new:
                _confirm(wanted[edition].counting, wanted[edition].shards)
            ledger.engine.merge_if_due()  # First, so that no reader of a whole copy has to wait for it.
            ledger.mark(new, whole=True)

    def _drop(self, ledger: Ledger, edition: str) -> None:
        ledger.mark([edition], whole=False)
        for shard in ledger.shards():
            while shard.edition == edition and (entries := ledger.some(shard, 10 * PAGE)):
                self._delete(ledger, entries)
        ledger.remove_index(edition)

    def _level_shard(
        self, ledger: Ledger, shard: Shard, remote: Remote, counting: Counting, digest: Digest
    ) -> None:
        def mend(found: Iterator[differences.Difference]) -> list[int]:
            appeared: list[int] = []
            for missing, gone in found:
                for among in batched(missing, PAGE):
                    self._copy(ledger, shard, remote, counting, remote.pages(counting.source, among=among))
                self._delete_if_gone(ledger, remote, counting, ledger.at(shard, gone))
                appeared += missing[:1]
            return appeared

        last = ledger.last(shard)
        recent = range(max(0, last - _OVERTAKEN), last + 1)
        if digest != ledger.digest(shard):
            self._copy(ledger, shard, remote, counting, remote.pages(counting.source, after=last))
        if recent and self.refreshes.get((shard.edition, shard.number)) != remote.primary.refreshes:
            mend(differences.one_by_one(ledger, shard, remote, recent))
        if digest != ledger.digest(shard):
            appeared = mend(differences.by_digests(ledger, shard, remote))
            # An old document has come into view, as when a role or a filter on the time admits others.
            if appeared and appeared[0] < recent.start:
                mend(differences.one_by_one(ledger, shard, remote, range(recent.start)))
        self.refreshes[shard.edition, shard.number] = remote.primary.refreshes

    def _copy(
        self, ledger: Ledger, shard: Shard, remote: Remote, counting: Counting, pages: Iterable[list[Json]]
    ) -> None:
        def count(hits: list[Json]) -> list[tuple[Entry, Record]]:
            records = counting.records(hits, PATIENCE, remote.primary.copy)
            return [
                (
                    Entry(shard.key, shard.name, shard.number, h["sort"][0], h["_id"], h.get("_routing")),
                    record,
                )
                for h, record in zip(hits, records, strict=True)
                if record
            ]

        def write() -> None:
            ledger.apply(written := pending.popleft().result())
            self.updated += len(written)
            self._advance(len(written))

        pending: deque[Future[list[tuple[Entry, Record]]]] = deque()
        counters = ThreadPoolExecutor(_COUNTERS, "spsearch-mirror")
        try:
            for hits in pages:
                pending.append(counters.submit(count, hits))
                if len(pending) > _COUNTERS:
                    write()
            while pending:
                write()
        finally:
            counters.shutdown(wait=False, cancel_futures=True)

    def _delete_if_gone(
        self, ledger: Ledger, remote: Remote, counting: Counting, entries: list[Entry]
    ) -> None:
        """A document whose new version cannot be read yet keeps its old one, and so stays findable."""
        for batch in batched(entries, PAGE):
            existing = remote.existing([entry.plain_id for entry in batch])
            if gone := [entry for entry in batch if entry.plain_id not in existing]:
                _confirm(counting, [remote.primary])
                self._delete(ledger, gone)

    def _delete(self, ledger: Ledger, entries: list[Entry]) -> None:
        ledger.apply(gone=entries)
        self.deleted += len(entries)
        self._advance(0)

    def _advance(self, documents: int) -> None:
        if self.progress:
            self.progress(documents)
        check(self.stop)


def _remote(ledger: Ledger, shard: Shard, seen: Seen) -> Remote:
    primary = seen.shards[shard.number]
    # A new primary can report less as settled than the old one did. What was settled stays so.
    return Remote(seen.counting.described, primary, max(primary.settled, ledger.last(shard)))


def _confirm(counting: Counting, shards: Iterable[Primary]) -> None:
    """Searches go by name, so they may have reached another index than the one that was looked at."""
    described = counting.described
    now = primaries(described.index, [described], PATIENCE)[described.index]
    if any(now[shard.number].history != shard.history for shard in shards):
        raise ReplacedError(f"{described.index} was restored while it was read. Try again.")
