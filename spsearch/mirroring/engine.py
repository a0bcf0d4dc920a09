"""The engine protocol, on a mirror."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, NoReturn

from spsearch.cluster.names import Location, describe_all
from spsearch.cluster.requests import Cluster
from spsearch.errors import NotFoundError, ServerError, UnreachableError, UsageError
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.extraction import TermExtractor, check_fields
from spsearch.mirroring.folder import Folder, Source
from spsearch.mirroring.ids import Place, plain
from spsearch.mirroring.ledger import Entry, Ledger
from spsearch.mirroring.syncing import Syncer
from spsearch.model.columns import Columns
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Progress
from spsearch.model.learned import Learned
from spsearch.model.origins import Origins
from spsearch.model.results import Info, MirrorStatus, Synced
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics
from spsearch.model.where import Condition

_FRESHNESS = 1.0  # Seconds for which a mapping is trusted to analyse texts, as for an attached index.


class MirrorEngine:
    def __init__(self, path: Path, cluster: Cluster | Callable[[Source], Cluster]) -> None:
        """Given a function, it connects only when it must, and closes that connection with itself."""
        self._folder = Folder(path)
        self._copies = CopyManager(self._folder)
        self._read, self._syncer = self._copies.read, Syncer(self._folder, self._copies)
        self.target, self.source = self._folder.name, self._copies.pointer.source
        self._reach, self._lock = cluster, threading.Lock()
        self._cluster = cluster if isinstance(cluster, Cluster) else None
        self._whole = False
        self._for_texts: tuple[float, TermExtractor] | None = None

    @property
    def settings(self) -> Settings:
        return self._copies.last.engine.settings

    @property
    def extractors(self) -> Mapping[str, TermExtractor]:
        """How each concrete index is counted, as of this handle's last sync."""
        return self._syncer.extractors

    @property
    def fraction(self) -> float | None:
        """How much of its copying the running sync has done, if that is known."""
        reconciler = self._syncer.reconciler
        return reconciler.updated / reconciler.expected if reconciler and reconciler.expected else None

    @property
    def origins(self) -> Origins:
        return self._copies.current().engine.origins

    @property
    def columns(self) -> Columns:
        return self._copies.current().engine.columns

    @property
    def location(self) -> Location:
        with self._lock:
            if self._cluster is None:
                assert callable(self._reach)
                self._cluster = self._reach(self.source)
            return Location(self._cluster, self.source.name)

    @property
    def indices(self) -> dict[str, str]:
        """The UUID of each concrete index that is held whole."""
        return {shard.name: shard.uuid for shard in self._read(Ledger.shards) if shard.whole}

    def status(self) -> MirrorStatus:
        shards, documents = self._read(lambda ledger: (ledger.shards(), ledger.count()))
        indices = {shard.name: shard.uuid for shard in shards if shard.whole}
        state: Literal["copying", "ready", "rebuilding"] = "ready" if indices else "copying"
        beside = self._folder.copy(self._copies.pointer.copy + 1).exists()
        if indices and (beside or not all(shard.whole for shard in shards)):
            state = "rebuilding"
        return MirrorStatus(
            str(self.source), state, indices, self._folder.lag(), documents, self._folder.bytes()
        )

    def places(self, ids: Collection[str]) -> dict[str, Place]:
        """Return where each of these documents is on the cluster."""
        holders = self._read(lambda ledger: ledger.holders(map(plain, ids)))
        return {id: entry.place for id in ids for entry in holders.get(plain(id), ()) if entry.id == id}

    def entries(self, places: Iterable[Place]) -> dict[Place, Entry]:
        """Return the version held of each document. Routing only tells twins in one index apart."""
        wanted, found = list(places), {}
        holders = self._read(lambda ledger: ledger.holders(place.id for place in wanted))
        for place in wanted:
            held = [entry for entry in holders.get(place.id, ()) if entry.name == place.index]
            if len(held) > 1:
                held = [entry for entry in held if (entry.routing or place.id) == (place.routing or place.id)]
            if held:
                found[place] = held[0]
        return found

    def ids(self, places: Iterable[Place]) -> dict[Place, str]:
        return {place: entry.id for place, entry in self.entries(places).items()}

    def entries_at(self, index: str, shard: int, seq_nos: Collection[int]) -> list[Entry]:
        def read(ledger: Ledger) -> list[Entry]:
            found = (each for each in ledger.shards() if (each.name, each.number) == (index, shard))
            return [entry for each in found for entry in ledger.at(each, seq_nos)]

        return self._read(read)

    def sync(
        self, *, recount: bool = False, progress: Progress | None = None, stop: threading.Event | None = None
    ) -> Synced:
        """A folder's histograms cannot drift, so there is never anything to recount."""
        return self._syncer.run(self.location, progress, stop)

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        try:
            if texts and (known := self._for_texts) and time.monotonic() - known[0] < _FRESHNESS:
                with suppress(ServerError):  # The alias may have moved, and its former index gone.
                    return known[1].texts(texts)
            return self._current_extractor().texts(texts) if texts else []
        except UnreachableError as error:
            raise UnreachableError(
                f"This mirror has the cluster analyse a text. {error} Examples by id work without it.",
                timed_out=error.timed_out,
            ) from None

    def write(self, records: Iterable[Record]) -> NoReturn:
        self._refuse()

    def delete(self, ids: Collection[str]) -> NoReturn:
        self._refuse()

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        self._read(lambda ledger: ledger.engine.set_measure(measure, learned))

    def count(self) -> int:
        return self._read(Ledger.count)

    def any_passes(self, condition: Condition) -> bool:
        return self._read(lambda ledger: ledger.engine.any_passes(condition))

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        """An `_id` that several documents have is refused with their ids, rather than called absent."""
        found = self._read(lambda ledger: ledger.engine.get(ids))
        if absent := [id for id in ids if id not in found]:
            for id, held in self._read(lambda ledger: ledger.holders(absent)).items():
                if all(entry.suffix for entry in held):
                    names = " or ".join(sorted(entry.id for entry in held))
                    raise NotFoundError(f"{self.target} knows the _id {id!r} as {names}. Give that id.")
        return found

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        return self._copies.current().engine.scan(where)

    def statistics(self, terms: Collection[str]) -> Statistics:
        return self._read(lambda ledger: ledger.engine.statistics(terms))

    def search(self, searches: Sequence[Search]) -> list[TopDocs]:
        whole = self._whole = self._whole or bool(self.indices)
        rankings = self._read(lambda ledger: ledger.engine.search(searches))
        if whole:
            return rankings
        warning = (
            f"The first copy into {self.target} has not finished, so hits are missing. Run spsearch sync."
        )
        return [ranking._replace(warnings=(warning,)) for ranking in rankings]

    def info(self) -> Info:
        found, status = self._read(lambda ledger: ledger.engine.info()), self.status()
        return replace(found, target=self.target, engine="mirror", bytes=status.bytes, mirror=status)

    def close(self) -> None:
        self._copies.close()
        if self._cluster and self._cluster is not self._reach:
            self._cluster.close()

    def _current_extractor(self) -> TermExtractor:
        extractors = [TermExtractor(each, self.settings) for each in describe_all(self.location)]
        check_fields(extractors, self.settings)
        self._for_texts = time.monotonic(), min(extractors, key=lambda each: len(each.faults))
        return self._for_texts[1]

    def _refuse(self) -> NoReturn:
        raise UsageError(
            f"{self.target} is a mirror of {self.source}, so it only reads. "
            "Change the documents there, then run spsearch sync."
        )
