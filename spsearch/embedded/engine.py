"""The engine protocol, on a folder."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from sqlite3 import Connection

from spsearch.embedded import search
from spsearch.embedded.related.manager import ScorerManager
from spsearch.embedded.segments.manager import SnapshotManager
from spsearch.embedded.segments.refresher import Refresher
from spsearch.embedded.segments.snapshot import Snapshot
from spsearch.embedded.storage import origins, tables
from spsearch.embedded.storage.columns import EmbeddedColumns
from spsearch.embedded.storage.database import Database
from spsearch.embedded.storage.rows import Row
from spsearch.errors import Error
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record
from spsearch.model.learned import Learned
from spsearch.model.results import Info
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics, TermSpace
from spsearch.model.where import Condition

# The size of a transaction. Its rows are made before it starts, so a slow source holds no lock.
_BATCH, _BATCH_BYTES = 20_000, 32 * 2**20


class EmbeddedEngine:
    def __init__(self, folder: Path, create_with: Settings | None = None) -> None:
        self.database = database = Database(folder)
        try:
            if create_with:
                database.create(create_with)
            self.settings = database.settings()
        except BaseException:
            database.close()
            raise
        self.target, self._snapshots = database.name, SnapshotManager(database)
        self._related = ScorerManager(database.folder)
        self._refresher: Refresher | None = None
        self.origins, self.columns = origins.EmbeddedOrigins(database), EmbeddedColumns(database)

    @property
    def settings(self) -> Settings:
        """Another process may change the measure or learn, which shows here within a second."""
        if time.monotonic() > self._settings_expire:
            with suppress(Error):  # Whatever reads or writes next reports the failure.
                self.settings = self.database.settings()
        return self._settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._settings, self._settings_expire = settings, time.monotonic() + 1

    def write(self, records: Iterable[Record]) -> None:
        rows = (Row.of(record, self._settings) for record in records)
        for batch in batched(rows, _BATCH, size=Row.size, most_size=_BATCH_BYTES):
            with self.database.writing() as connection:
                tables.put(connection, batch, self._settings.text_fields)
                origins.put(connection, batch)
        self.merge_if_due()

    def delete(self, ids: Collection[str]) -> int:
        with self.database.writing() as connection:
            deleted = tables.delete(connection, ids, self._settings.text_fields)
        self.merge_if_due()
        return deleted

    def change(
        self, records: Iterable[Record], deleted: Collection[str], before_commit: Callable[[Connection], None]
    ) -> None:
        """Delete and then write in one transaction, where `before_commit` may write tables of its own.

        Call `merge_if_due` after the last of a series.
        """
        rows = [Row.of(record, self._settings) for record in records]
        with self.database.writing() as connection:
            tables.delete(connection, deleted, self._settings.text_fields)
            if rows:
                tables.put(connection, rows, self._settings.text_fields)
            before_commit(connection)

    def merge_if_due(self) -> None:
        """If `related` is in use, a full pass for its factors follows a merge, so readers need none."""
        in_use = self.settings.measure in ("related", "learned") or self._related.file.version()
        if self._snapshots.merge_if_due() and in_use:
            with self._snapshots.latest() as (connection, snapshot):
                self._related.scorer(connection, snapshot, catch_up=True)

    def refresh(self) -> None:
        """Make every committed change searchable, and from now on do so in the background.

        Searches then never wait for a new snapshot, but may lag a write by a fraction of a second.
        """
        self._refresher = self._refresher or Refresher(self.database, self._snapshots, self._warm)
        self._refresher.refresh()

    def _warm(self, connection: Connection, snapshot: Snapshot) -> object:
        """Read the lazy properties that the first search of a snapshot would otherwise have to build."""
        scorer = self._related.scorer(connection, snapshot) if self._related.latest else None
        return scorer, scorer and scorer.space.landmarks, [segment.lexicon for segment in snapshot.segments]

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        self.settings = self.database.update(
            lambda stored: replace(stored, measure=measure, learned=learned or stored.learned)
        )

    def count(self) -> int:
        with self.database.reading() as connection:
            return tables.count(connection)

    def any_passes(self, condition: Condition) -> bool:
        with self.database.reading() as connection:
            return tables.any_passes(connection, tables.TagFilter.of(condition))

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        with self.database.reading() as connection:
            return {record.id: record for record in tables.records(connection, ids)}

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        with self.database.reading() as connection:
            yield from tables.scan(connection, where)

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        with self.database.reading() as connection:
            yield from tables.scan_documents(connection)

    def statistics(self, terms: Collection[str]) -> Statistics:
        with self._snapshots.reading() as (_, snapshot):
            return snapshot.statistics(terms)

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        with self._snapshots.reading() as (connection, snapshot):
            return self._related.scorer(connection, snapshot).space.term_space(terms)

    def search(self, searches: Sequence[Search]) -> list[TopDocs]:
        with self._snapshots.reading() as (connection, snapshot):
            return search.run(connection, snapshot, searches, self._related)

    def info(self) -> Info:
        size, settings = 0, self.database.settings()  # This reports a folder that is gone or unreadable.
        with self._snapshots.reading() as (_, snapshot):
            for path in self.database.folder.iterdir():
                with suppress(FileNotFoundError):  # A merge has just removed it.
                    size += path.stat().st_size
        format, terms = self.database.format, int((snapshot.df > 0).sum())
        return Info(self.target, "embedded", format, settings, snapshot.documents, terms, size)

    def close(self) -> None:
        self.database.close()
        self._snapshots.clear()
        self._related = ScorerManager(self.database.folder)


def create(folder: Path, settings: Settings) -> EmbeddedEngine:
    return EmbeddedEngine(folder, settings)


def open(folder: Path) -> EmbeddedEngine:
    return EmbeddedEngine(folder)
