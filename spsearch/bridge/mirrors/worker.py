"""One mirror, and the thread that builds it and keeps it in step."""

import logging
import shutil
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from spsearch import mirroring
from spsearch.bridge.mirrors.fields import Fields, any_term, settings
from spsearch.cluster.names import Location
from spsearch.errors import Error, ServerError, StorageError
from spsearch.model.search import Search
from spsearch.ranking.measures import MEASURES

State = Literal["building", "ready", "rebuilding", "behind", "failed", "too_large"]

LOOK = 1.0  # Seconds between looks at the cluster: the servers' own refresh interval.
BEHIND = 30.0  # Seconds of lag from which callers are told.
_REST = 3600.0  # Seconds before a mirror that did not fit is tried again, since a try reads the whole index.
_AFTER_DAMAGE = 30.0
_STOP = 5.0  # Seconds for a page of a sync to end.
_WARM_UPS = 12  # The engine loads its compiled kernels after ten searches.

log = logging.getLogger("spsearch.bridge")


class TooLarge(Error):
    """The mirrors together are over their limit of disk."""


@dataclass(frozen=True, slots=True)
class MirrorView:
    """What searches need of a whole mirror, as of its last change."""

    engine: mirroring.MirrorEngine
    uuids: Mapping[str, str]
    extractors: Mapping[str, mirroring.TermExtractor]
    documents: int
    filled: frozenset[tuple[str, str]]
    """Each index and field in which some document has a term."""
    ids: dict[frozenset[tuple[str, str]], frozenset[str]] = field(default_factory=dict)
    """The engine's ids for the documents of recent filters."""


class MirrorWorker:
    def __init__(
        self,
        folder: Path,
        location: Location,
        fields: Fields,
        measure: str,
        building: threading.Semaphore,
        check_disk: Callable[[], None],
    ) -> None:
        """It holds `building` while it makes a first copy. `check_disk` may raise `TooLarge`."""
        self.folder, self.name, self.fields = folder, location.name, fields
        self.copy: MirrorView | None = None
        self.used = time.monotonic()
        self.tried = threading.Event()
        """Set once the first sync has ended, well or badly."""
        self._location, self._measure = location, measure
        self._building, self._check_disk = building, check_disk
        self._engine: mirroring.MirrorEngine | None = None
        self._fault: Error | None = None
        self._looked: float | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="spsearch-mirror", daemon=True)
        self._thread.start()

    def __str__(self) -> str:
        return f"The mirror of {self.name} [{', '.join(self.fields)}]"

    @property
    def lag(self) -> float | None:
        """Seconds since the start of the last look that ended."""
        return None if self._looked is None else time.monotonic() - self._looked

    def state(self, uuids: Mapping[str, str]) -> State:
        """`uuids` are of the indices that it should hold."""
        if not (copy := self.copy):
            return (
                "too_large" if isinstance(self._fault, TooLarge) else "failed" if self._fault else "building"
            )
        if not uuids.items() <= copy.uuids.items():
            return "rebuilding"
        return "behind" if (self.lag or 0) > BEHIND else "ready"

    def stop(self) -> None:
        self._stop.set()

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

    def remove(self) -> None:
        self.stop()
        if threading.current_thread() is not self._thread:
            self.wait(_STOP)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _follow(self) -> None:
        pause = 0.0
        while not self._stop.wait(pause):
            pause = LOOK
            try:
                self._look()
            except mirroring.Stopped:
                break
            except TooLarge as error:
                # A rebuild takes twice the room, so one that was whole may well fit when made from nothing.
                pause = LOOK if self.copy else _REST
                self._discard(error)
            except StorageError as error:
                pause = _AFTER_DAMAGE if self.tried.is_set() else 0
                self._discard(error)
            except Error as error:
                self._note(error)
            except Exception:  # The thread must outlive it, or the mirror would go stale for good.
                log.exception("%s failed.", self)
                self._fault, pause = Error("It failed."), _AFTER_DAMAGE
            self.tried.set()
        self._close()

    def _look(self) -> None:
        if not (engine := self._engine):
            wanted = settings(self.fields, self._measure)
            engine = self._engine = mirroring.create(self.folder, self._location, wanted)
            if engine.settings.measure != self._measure:
                engine.set_measure(self._measure)
        with nullcontext() if self.copy or engine.indices else self._building:
            began = time.monotonic()
            synced = engine.sync(progress=lambda _: self._check_disk(), stop=self._stop)
        copy = self.copy
        # A look that failed may have made changes too.
        changed = not copy or self._fault or synced.updated or synced.deleted or copy.uuids != engine.indices
        if changed:
            self._check_disk()
            self._warm_up(engine, 1 if copy else _WARM_UPS)
        if changed or (copy and _rules(copy.extractors) != _rules(engine.extractors)):
            extractors = dict(engine.extractors)
            filled = self._filled(extractors, copy.filled if copy else frozenset())
            self.copy = MirrorView(engine, engine.indices, extractors, engine.count(), filled)
        if self._fault or not copy or copy.uuids != engine.indices:
            log.info("%s is ready, with %s documents.", self, f"{engine.count():,}")
        self._looked, self._fault = began, None

    def _warm_up(self, engine: mirroring.MirrorEngine, searches: int) -> None:
        """Load here what the next caller would otherwise wait for."""
        order = MEASURES[self._measure].retriever
        for _ in range(searches):
            engine.search([Search([{"a": 1}], 1, order=order)])
        if searches > 1:  # Several examples have a kernel of their own.
            engine.search([Search([{"a": 1}] * 2, 1, order=order)])

    def _filled(
        self, extractors: Mapping[str, mirroring.TermExtractor], known: frozenset[tuple[str, str]]
    ) -> frozenset[tuple[str, str]]:
        pairs = {
            (index, name) for index, each in extractors.items() for name in each.from_source + each.by_id
        }
        return frozenset(pair for pair in pairs if pair in known or self._has_terms(*pair))

    def _has_terms(self, index: str, name: str) -> bool:
        query = any_term(name)
        try:
            found = self._location.cluster.search(index, {"query": query, "size": 0, "terminate_after": 1})
        except ServerError as error:
            if error.status != 400:
                raise
            return True  # Expensive queries are forbidden.
        return bool(found["hits"]["total"]["value"])

    def _note(self, error: Error) -> None:
        if str(error) != str(self._fault):
            log.warning("%s cannot be kept in step. %s", self, error)
        self._fault = error

    def _discard(self, error: Error) -> None:
        self._note(error)
        self._close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _close(self) -> None:
        engine, self._engine, self.copy, self._looked = self._engine, None, None, None
        if engine:
            engine.close()


def _rules(extractors: Mapping[str, mirroring.TermExtractor]) -> dict[str, object]:
    return {index: each.rules for index, each in extractors.items()}
