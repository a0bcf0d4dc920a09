"""The mirrors that a bridge keeps: which there are, within their limits, and what their names lead to."""

import hashlib
import logging
import os
import re
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Self

from platformdirs import user_cache_path

from spsearch import mirroring
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.fields import Fields
from spsearch.bridge.mirrors.worker import LOOK, MirrorWorker, TooLarge
from spsearch.cluster.names import Description, Location, describe_all, index_names
from spsearch.cluster.requests import Cluster
from spsearch.errors import Error, StorageError

IDLE = 3600.0  # Seconds without a search after which a mirror may make room for another.
_MOST_WISHES = 256
_START = 20.0  # Seconds for which a restart waits for its mirrors to catch up, before it serves without them.
_STOP = 2.0  # Seconds. A sync that is cut off loses nothing.

log = logging.getLogger("spsearch.bridge")

_Wish = tuple[str, tuple[str, ...] | None]


@dataclass(frozen=True, slots=True)
class Limits:
    mirrors: int
    bytes: int


class Pool:
    def __init__(
        self, cluster: Cluster, names: Sequence[str], data: Path | None, measure: str, limits: Limits
    ) -> None:
        """`cluster` has the mirrors' own credentials. No request of a caller's ever waits for it."""
        self.names = list(dict.fromkeys(map(index_names, names)))
        self.indices: dict[str, Mapping[str, Description]] = {name: {} for name in self.names}
        """What each name leads to, as last seen."""
        self.faults: dict[str, str] = {}
        """Why a name cannot be read just now."""
        self.workers: Mapping[tuple[str, Fields], MirrorWorker] = {}
        """Replaced whole, so that it can be read without a lock."""
        self.limits = limits
        self._cluster, self._measure = cluster, measure
        self._data = data or user_cache_path("spsearch") / "mirrors" / _digest(cluster.address)
        self._wishes: dict[_Wish, None] = {}
        self._building = threading.Semaphore()  # One first copy at a time spares the cluster.
        self._evicting = threading.Lock()
        self._wake, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._watch, name="spsearch-mirrors", daemon=True)

    def __enter__(self) -> Self:
        try:
            self._data.mkdir(mode=0o700, parents=True, exist_ok=True)
            folders = sorted(self._data.iterdir())
            if not os.access(self._data, os.W_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            raise StorageError(
                f"Mirrors cannot be kept in {self._data} ({error.strerror}). Give another folder as --data."
            ) from None
        log.info("Mirrors are kept in %s.", self._data)
        self._describe()
        for folder in filter(mirroring.is_mirror, folders):
            self._adopt(folder)
        self._thread.start()
        end = time.monotonic() + _START
        for kept in self.workers.values():
            kept.tried.wait(max(end - time.monotonic(), 0))
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._stopping = True
        self._wake.set()
        for kept in self.workers.values():
            kept.stop()
        end = time.monotonic() + _STOP
        for kept in self.workers.values():
            kept.wait(max(end - time.monotonic(), 0))

    def enqueue(self, name: str, given: Sequence[str] | None) -> None:
        """Have a mirror built for a clause's fields, unless there is one or there is no room."""
        if len(self._wishes) < _MOST_WISHES:
            self._wishes[name, None if given is None else tuple(given)] = None
            self._wake.set()

    def has_room(self) -> bool:
        return len(self.workers) < self.limits.mirrors or self._idlest() is not None

    def _watch(self) -> None:
        while True:
            self._wake.wait(LOOK)
            self._wake.clear()
            if self._stopping:
                return
            wishes = list(self._wishes)
            try:
                self._describe()
                for name, given in wishes:
                    if name not in self.faults:
                        del self._wishes[name, given]
                        self._start_build(name, given)
            except Exception:  # The thread must outlive it, or no mirror would be built again.
                log.exception("The mirrors' names could not be watched.")
            if wishes:
                time.sleep(LOOK / 10)  # However many callers wish, the cluster is asked this seldom.

    def _describe(self) -> None:
        for name in self.names:
            try:
                self.indices[name] = {
                    each.index: each for each in describe_all(Location(self._cluster, name))
                }
                self.faults.pop(name, None)
            except Error as error:
                if self.faults.get(name) != str(error):
                    log.warning("%s cannot be read for a mirror. %s", name, error)
                self.faults[name] = str(error)

    def _start_build(self, name: str, given: Sequence[str] | None) -> None:
        with suppress(Error):  # The caller has been told what is wrong with its fields.
            wanted = fields.chosen(given, self.indices[name].values())
            if not wanted or (name, wanted) in self.workers:
                return
            if len(self.workers) < self.limits.mirrors or self._evict():
                log.info("%s is being built.", self._keep(name, wanted))

    def _adopt(self, folder: Path) -> None:
        """Only a folder with the name that we would give it is ours, to use and to remove."""
        with suppress(Error):  # A damaged one is made anew when it is asked for.
            with closing(mirroring.open(folder, cluster=self._cluster)) as engine:
                name, found = engine.source.name, tuple(engine.settings.spelled_fields)
            if folder != self._folder(name, found):
                return
            if name in self.names and len(self.workers) < self.limits.mirrors:
                self._keep(name, found)
            else:
                log.info("%s is not in use, and can be deleted.", folder)

    def _keep(self, name: str, wanted: Fields) -> MirrorWorker:
        location, folder = Location(self._cluster, name), self._folder(name, wanted)
        with self._evicting:
            kept = MirrorWorker(folder, location, wanted, self._measure, self._building, self._check_disk)
            self.workers = {**self.workers, (name, wanted): kept}
        return kept

    def _folder(self, name: str, wanted: Collection[str]) -> Path:
        readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
        return self._data / f"{readable or 'all'}-{_digest(name, *wanted)}"

    def _check_disk(self) -> None:
        """Called by a mirror that grows."""
        while sum(_bytes(kept.folder) for kept in self.workers.values()) > self.limits.bytes:
            if not self._evict():
                most = self.limits.bytes / 2**30
                raise TooLarge(f"The mirrors would take over {most:g} GiB. Raise --max-disk.")

    def _evict(self) -> bool:
        with self._evicting:
            if not (idlest := self._idlest()):
                return False
            self.workers = {key: kept for key, kept in self.workers.items() if kept is not idlest}
        idlest.remove()
        log.info("%s was idle, and has made room for another.", idlest)
        return True

    def _idlest(self) -> MirrorWorker | None:
        found = min(self.workers.values(), key=lambda kept: kept.used, default=None)
        return found if found and time.monotonic() - found.used > IDLE else None


def _digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _bytes(folder: Path) -> int:
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # A merge has just removed it.
                size += Path(parent, name).stat().st_size
    return size
