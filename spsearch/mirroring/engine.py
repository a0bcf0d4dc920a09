"""The engine: answers from the current copy, and swaps in a new one when the name has moved."""

import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Literal, NoReturn, TypeVar

from spsearch.cluster.changes import ReplacedError
from spsearch.cluster.names import Location, describe_all, index_names
from spsearch.cluster.requests import Cluster
from spsearch.errors import Error, NotFoundError, ServerError, UnreachableError, UsageError
from spsearch.mirroring.counting import Counting, check_fields, unusable
from spsearch.mirroring.folder import Folder, Source, check, is_mirror
from spsearch.mirroring.follow import Follower, Seen, look
from spsearch.mirroring.ids import Place, plain
from spsearch.mirroring.ledger import Entry, Ledger
from spsearch.model.columns import Columns
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Progress
from spsearch.model.origins import Origins
from spsearch.model.results import Info, MirrorStatus, Synced
from spsearch.model.search import Ranking, Search
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics
from spsearch.model.where import Condition

T = TypeVar("T")

_MOST_LOOKS = 3  # In one sync. A name that keeps moving is left for the next.


class MirrorEngine:
    def __init__(self, path: Path, cluster: Cluster | Callable[[Source], Cluster]) -> None:
        """Given a function, it connects only when it must, and closes that connection with itself."""
        self._folder = Folder(path)
        self.target = self._folder.name
        self._reach = cluster
        self._cluster = cluster if isinstance(cluster, Cluster) else None
        self._lock = threading.Lock()
        self.source = self._folder.read()[0]
        self._open: tuple[int, Ledger] | None = None
        self._closed = self._whole = self._merged = False
        self._refreshes: dict[tuple[str, int], int] = {}
        self._faults: list[str] = []
        self.countings: dict[str, Counting] = {}
        """How each concrete index is counted, as of this handle's last sync."""
        self._ledger()

    @property
    def settings(self) -> Settings:
        return (self._open[1] if self._open else self._ledger()).engine.settings

    @property
    def origins(self) -> Origins:
        return self._ledger().engine.origins

    @property
    def columns(self) -> Columns:
        return self._ledger().engine.columns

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
        beside = self._folder.copy(self._folder.read()[1] + 1).exists()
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
        follower = Follower(self._refreshes, progress, stop)
        with self._folder.locked(stop):
            for left in reversed(range(_MOST_LOOKS)):
                check(stop)
                try:
                    if not self._look(follower):
                        break
                except ServerError as error:
                    if not left or not (isinstance(error, ReplacedError) or error.status == 404):
                        raise
        return Synced(follower.updated, False, follower.deleted)

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        if not texts:
            return []
        try:
            countings = [Counting(each, self.settings) for each in describe_all(self.location)]
            check_fields(countings, self.settings)
            return min(countings, key=lambda each: len(each.faults)).texts(texts)
        except UnreachableError as error:
            raise UnreachableError(
                f"This mirror has the cluster analyse a text. {error} Examples by id work without it.",
                timed_out=error.timed_out,
            ) from None

    def write(self, records: Iterable[Record]) -> NoReturn:
        self._refuse()

    def delete(self, ids: Collection[str]) -> NoReturn:
        self._refuse()

    def set_measure(self, measure: str) -> None:
        self._read(lambda ledger: ledger.engine.set_measure(measure))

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
        return self._ledger().engine.scan(where)

    def statistics(self, terms: Collection[str]) -> Statistics:
        return self._read(lambda ledger: ledger.engine.statistics(terms))

    def search(self, searches: Sequence[Search]) -> list[Ranking]:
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
        with self._lock:
            self._closed = True
            if self._open:
                self._open[1].engine.close()
            if self._cluster and self._cluster is not self._reach:
                self._cluster.close()

    def _look(self, follower: Follower) -> bool:
        """Return whether an index was copied, which takes long enough to call for another look."""
        began, ledger = time.time(), self._ledger()
        number = self._folder.read()[1]
        wanted = look(self.location, self.settings)
        self._warn_of_fields([seen.counting for seen in wanted.values()])
        whole = {shard.edition for shard in ledger.shards() if shard.whole}
        new, changes = wanted.keys() - whole, (follower.updated, follower.deleted)
        if new and whole - wanted.keys():
            self._replace(ledger, number, wanted, follower)
        else:
            self._folder.keep_only(number)
            merged, self._merged = self._merged, False  # A sync that fails may leave a merge undone.
            follower.level(ledger, wanted)
            if not merged or changes != (follower.updated, follower.deleted):
                ledger.engine.merge_if_due()
            self._merged = True
        self.countings = {seen.counting.described.index: seen.counting for seen in wanted.values()}
        self._folder.note_look(began)
        return bool(new)

    def _replace(self, ledger: Ledger, number: int, wanted: Mapping[str, Seen], follower: Follower) -> None:
        """Build the next copy beside this one, which answers until that is whole."""
        if not self._folder.copy(number + 1).exists():
            with self._folder.drafting(number + 1) as draft:
                if any(shard.edition in wanted for shard in ledger.shards()):
                    ledger.clone(draft)
                else:
                    Ledger.create(draft, ledger.engine.settings)
        following = Ledger(self._folder.copy(number + 1))
        with closing(following.engine):
            follower.level(following, wanted)
            following.engine.merge_if_due()
            following.engine.set_measure(ledger.engine.database.settings().measure)
        self._folder.write(self.source, number + 1)
        self._ledger()
        self._folder.keep_only(number + 1)

    def _warn_of_fields(self, countings: Sequence[Counting]) -> None:
        faults, known = unusable(countings, self.settings), self._faults
        self._faults = faults
        for fault in faults:
            if fault not in known:
                warnings.warn(f"{fault} It adds no terms to the mirror until that changes.", stacklevel=1)

    def _ledger(self) -> Ledger:
        while True:
            with self._lock:
                if self._closed:
                    raise UsageError(f"{self.target} is closed. Open it again.")
                number = self._folder.read()[1]
                if self._open and self._open[0] == number:
                    return self._open[1]
                try:
                    former, self._open = self._open, (number, Ledger(self._folder.copy(number)))
                except Error:
                    if self._folder.read()[1] == number:
                        raise
                    continue
                if former:
                    former[1].engine.close()  # What is reading it runs to its end.

    def _read(self, read: Callable[[Ledger], T]) -> T:
        while True:
            ledger = self._ledger()
            try:
                return read(ledger)
            except Error:
                if self._ledger() is ledger:
                    raise

    def _refuse(self) -> NoReturn:
        raise UsageError(
            f"{self.target} is a mirror of {self.source}, so it only reads. "
            "Change the documents there, then run spsearch sync."
        )


def create(path: Path, location: Location, settings: Settings, *, owns_cluster: bool = False) -> MirrorEngine:
    """Make an empty mirror, or open the one that is there if it follows the same name in the same way."""
    folder, source = Folder(path), Source(location.cluster.address, index_names(location.name))
    if not is_mirror(path):
        check_fields([Counting(each, settings) for each in describe_all(location)], settings)
        folder.make()
        with folder.locked():
            if not is_mirror(path):
                with folder.drafting(1) as draft:
                    Ledger.create(draft, settings)
                folder.write(source, 1)
    engine = MirrorEngine(path, (lambda _: location.cluster) if owns_cluster else location.cluster)
    try:
        was = engine.settings
        if engine.source.name != source.name or not was.counts_like(
            replace(settings, strip_markup=was.strip_markup)
        ):
            options = [*was.spelled_fields, *filter(None, [was.analyzer, "binary" * was.binary])]
            raise UsageError(
                f"{folder.name} mirrors {engine.source} ({', '.join(options)}). "
                "Repeat those, or give another folder."
            )
        if engine.source != source:  # The cluster has another address. Its indices' UUIDs tell the rest.
            describe_all(location)
            with folder.locked():
                folder.write(source, folder.read()[1])
            engine.source = source
    except BaseException:
        engine.close()
        raise
    return engine


def open(path: Path, *, cluster: Cluster | Callable[[Source], Cluster]) -> MirrorEngine:
    """This sends no request."""
    return MirrorEngine(path, cluster)
