"""The engine protocol, on a mirror."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Literal, NoReturn, cast

from spsearch.cluster.names import Location
from spsearch.cluster.requests import Cluster
from spsearch.errors import NotFoundError, ServerError, StorageError, UnreachableError, UsageError
from spsearch.mirroring import descriptions
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.extraction import TermExtractor, checked_extractors
from spsearch.mirroring.folder import Folder, Source
from spsearch.mirroring.ids import DocumentRef, plain
from spsearch.mirroring.ledger import Entry, Ledger
from spsearch.mirroring.shard_reader import poll
from spsearch.mirroring.syncing import Syncer
from spsearch.model.columns import Columns
from spsearch.model.documents import Document, Record, TermVector
from spsearch.model.engine import Progress
from spsearch.model.learned import Learned
from spsearch.model.origins import Origins
from spsearch.model.results import Info, MirrorStatus, Synced
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics, TermSpace
from spsearch.model.where import Condition

_FRESHNESS = 1.0  # Seconds for which a mapping is trusted to analyse texts, as for an attached index.


class _CurrentColumns:
    """Passes each call to the `Columns` of whichever copy is current, so that damage is reported."""

    def __init__(self, copies: CopyManager) -> None:
        self._read = copies.read

    def __getattr__(self, method: str) -> Callable[..., object]:
        return lambda *args: self._read(lambda ledger: getattr(ledger.engine.columns, method)(*args))


class MirrorEngine:
    def __init__(self, path: Path, connect: Callable[[Source], Cluster]) -> None:
        """`connect` is called only when the cluster is first needed, and `close` closes that connection."""
        self._folder = Folder(path)
        self._copies = CopyManager(self._folder)
        self.read, self._syncer = self._copies.read, Syncer(self._copies)
        self.target, self.source = self._folder.name, self._copies.manifest.source
        self.columns = cast(Columns, _CurrentColumns(self._copies))
        self._connect, self._connecting = connect, threading.Lock()
        self._cluster: Cluster | None = None
        self._for_texts: tuple[float, TermExtractor] | None = None

    @property
    def settings(self) -> Settings:
        return self._copies.settings

    @property
    def origins(self) -> Origins:
        return self._copies.current().engine.origins

    @property
    def fraction(self) -> float | None:
        """How much of its copying the running sync has done, if that is known."""
        progress = self._syncer.progress
        return progress.updated / progress.expected if progress.expected else None

    @property
    def location(self) -> Location:
        with self._connecting:
            self._cluster = self._cluster or self._connect(self.source)
        return Location(self._cluster, self.source.name)

    def lacking(self, fields: Collection[str]) -> list[str]:
        """Return the fields that the mirror does not keep. A sync copies those that a signal reads."""
        return self.read(lambda ledger: descriptions.lacking(ledger, fields))

    def refs(self, ids: Collection[str]) -> dict[str, DocumentRef]:
        """Return where each of these documents is on the cluster."""
        by_id = self.read(lambda ledger: ledger.entries_by_id(map(plain, ids)))
        return {id: entry.ref for id in ids for entry in by_id.get(plain(id), ()) if entry.id == id}

    def entries(self, refs: Iterable[DocumentRef]) -> dict[DocumentRef, Entry]:
        """Return the version held of each document. Routing counts only if an index has the `_id` twice."""
        wanted, found = list(refs), {}
        by_id = self.read(lambda ledger: ledger.entries_by_id(ref.id for ref in wanted))
        for ref in wanted:
            held = [entry for entry in by_id.get(ref.id, ()) if entry.index_name == ref.index]
            if len(held) > 1:
                held = [entry for entry in held if (entry.routing or ref.id) == (ref.routing or ref.id)]
            if held:
                found[ref] = held[0]
        return found

    def ids(self, refs: Iterable[DocumentRef]) -> dict[DocumentRef, str]:
        return {ref: entry.id for ref, entry in self.entries(refs).items()}

    def sync(
        self, *, recount: bool = False, progress: Progress | None = None, stop: threading.Event | None = None
    ) -> Synced:
        """A folder's histograms cannot drift, so there is never anything to recount."""
        return self._syncer.run(self.location, progress, stop)

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        if not texts:
            return []
        try:
            if (known := self._for_texts) and time.monotonic() - known[0] < _FRESHNESS:
                with suppress(ServerError):  # The alias may have moved, and its former index gone.
                    return known[1].texts(texts)
            return self._current_extractor().texts(texts)
        except UnreachableError as error:
            raise UnreachableError(
                f"This mirror has the cluster analyse a text. {error} Examples by id work without it.",
                timed_out=error.timed_out,
            ) from None

    def count_terms(self, given: Sequence[Document]) -> list[TermVector]:
        return self._current_extractor().documents(given)

    def write(self, records: Iterable[Record]) -> NoReturn:
        self._refuse()

    def delete(self, ids: Collection[str]) -> NoReturn:
        self._refuse()

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        def store(ledger: Ledger) -> Ledger:
            ledger.engine.set_measure(measure, learned)
            return ledger

        while self.read(store) is not self._copies.current():
            pass  # A sync swapped in the next copy at that moment, so the change is made there too.
        self._folder.save_settings(self.settings)

    def count(self) -> int:
        return self.read(Ledger.count)

    def any_passes(self, condition: Condition) -> bool:
        return self.read(lambda ledger: ledger.engine.any_passes(condition))

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        """An `_id` that several documents have is refused with their ids, rather than called absent."""
        found = self.read(lambda ledger: ledger.engine.get(ids))
        if absent := [id for id in ids if id not in found]:
            for id, held in self.read(lambda ledger: ledger.entries_by_id(absent)).items():
                if all(entry.suffix for entry in held):
                    names = " or ".join(sorted(entry.id for entry in held))
                    raise NotFoundError(f"{self.target} knows the _id {id!r} as {names}. Give that id.")
        return found

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        with self._copies.reporting_damage(ledger := self._copies.current()):
            yield from ledger.engine.scan(where)

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        """The fields are read from the cluster if the mirror does not keep them all."""
        if not self.lacking(fields):
            with self._copies.reporting_damage(ledger := self._copies.current()):
                yield from ledger.engine.scan_fields(fields)
            return
        for reader in chain.from_iterable(poll(self.location, self.settings).values()):
            for hits in replace(reader, checkpoint=reader.primary.max_seq_no).pages(list(fields)):
                found = {DocumentRef.of(hit): hit for hit in hits}
                yield from ((id, found[ref].get("_source", {})) for ref, id in self.ids(found).items())

    def statistics(self, terms: Collection[str]) -> Statistics:
        return self.read(lambda ledger: ledger.engine.statistics(terms))

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        return self.read(lambda ledger: ledger.engine.term_space(terms))

    def search(self, searches: Sequence[Search]) -> list[TopDocs]:
        state = self.read(Ledger.state)
        if state.mismatch:
            raise StorageError(state.mismatch)
        rankings = self.read(lambda ledger: ledger.engine.search(searches))
        if state.has_copied_index:
            return rankings
        why = f"The first copy into {self.target} has not finished, so hits are missing. Run spsearch sync."
        return [ranking._replace(warnings=(why,)) for ranking in rankings]

    def info(self) -> Info:
        status, found = self.read(lambda ledger: (self._status(ledger), ledger.engine.info()))
        return replace(found, target=self.target, engine="mirror", bytes=status.bytes, mirror=status)

    def close(self) -> None:
        self._copies.close()
        if self._cluster:
            self._cluster.close()

    def _status(self, ledger: Ledger) -> MirrorStatus:
        indices, mismatch = ledger.uuids(), ledger.state().mismatch
        state: Literal["copying", "ready", "rebuilding", "incomplete"] = "ready" if indices else "copying"
        has_next_copy = self._folder.copy_path(self._copies.manifest.copy + 1).exists()
        if mismatch:
            state = "incomplete"
        elif indices and (has_next_copy or not all(shard.is_copied for shard in ledger.shards())):
            state = "rebuilding"
        lag, size = self._folder.lag(), self._folder.bytes()
        return MirrorStatus(str(self.source), state, indices, lag, ledger.count(), size, mismatch)

    def _current_extractor(self) -> TermExtractor:
        fullest = min(checked_extractors(self.location, self.settings), key=lambda each: len(each.faults))
        self._for_texts = time.monotonic(), fullest
        return fullest

    def _refuse(self) -> NoReturn:
        raise UsageError(
            f"{self.target} is a mirror of {self.source}, so it only reads. "
            "Change the documents there, then run spsearch sync."
        )
