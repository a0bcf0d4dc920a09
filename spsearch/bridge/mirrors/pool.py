"""The mirrors that a bridge keeps: which there are, within their limits, and what their names lead to.

Processes that share a data folder each have a pool. They agree on which mirrors exist by listing that folder.
"""

import logging
import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

from platformdirs import user_cache_path

from spsearch.bridge.mirrors import fields, spec, worker
from spsearch.bridge.mirrors.fields import Fields
from spsearch.bridge.mirrors.spec import MirrorSpec
from spsearch.bridge.mirrors.worker import MirrorWorker, State, TooLarge
from spsearch.cluster.names import Description, Location, describe_all, index_names
from spsearch.cluster.requests import Cluster
from spsearch.errors import Error, NotFoundError, ServerError, StorageError, UsageError
from spsearch.mirroring import locks
from spsearch.mirroring.folder import Folder, is_mirror

_MOST_QUEUED = 256
_START_WAIT = 20.0  # Seconds that a start waits for its mirrors to catch up, before it serves without them.
_FOLDER_WAIT = 120.0  # The same for users' folders. A first start also compiles the kernels.
_STOP_WAIT = 2.0  # Seconds. A sync that is cut off loses nothing.

log = logging.getLogger("spsearch.bridge")


@dataclass(frozen=True, slots=True)
class Limits:
    """For the mirrors that the bridge makes. A user's folder does not count."""

    mirrors: int
    bytes: int


@dataclass(frozen=True, slots=True)
class MirrorReport:
    """One mirror's condition, or that of a name which has no mirror."""

    index: str
    fields: Fields
    state: State
    reason: str | None
    """Why it is not ready. This is for the operator: it may name the cluster, a folder or a field."""
    measure: str
    lag: float | None = None
    documents: int = 0
    bytes: int = 0


class Pool:
    def __init__(
        self,
        cluster: Cluster,
        names: Sequence[str],
        data: Path | None,
        measure: str | None,
        limits: Limits,
        folders: Sequence[Path] = (),
    ) -> None:
        """`cluster` has the mirrors' own credentials. No request of a caller's ever waits for it."""
        self._cluster, self._measure = cluster.borrowed(), measure or "sp"
        self._to_build = list(dict.fromkeys(map(index_names, names)))
        self._user_specs: dict[str, MirrorSpec] = {}
        for each in (spec.for_user_folder(path, self._cluster, measure) for path in folders):
            name, folder = each.location.name, each.folder
            if (first := self._user_specs.setdefault(name, each).folder).path != folder.path:
                raise UsageError(f"{first.name} and {folder.name} both mirror {name}. Give one.")
        self.names = list(dict.fromkeys([*self._user_specs, *self._to_build]))
        self.indices: dict[str, Mapping[str, Description]] = {name: {} for name in self.names}
        """What each name leads to, as last seen."""
        self.faults: dict[str, str] = {}
        """Why a name cannot be read just now."""
        self.workers: Mapping[tuple[str, Fields], MirrorWorker] = {}
        """It is replaced and never changed, so it can be read without a lock."""
        self.folders: dict[str, MirrorWorker] = {}
        """The workers of the user's folders, by the name that each mirrors."""
        self.limits = limits
        self._data = data or user_cache_path("spsearch") / "mirrors" / spec.short_hash(cluster.address)
        self._queue: dict[tuple[str, tuple[str, ...] | None], None] = {}
        self._never_mirrored = set(self._to_build)
        self._identify = cache(spec.identify)
        self._build_slot = threading.Semaphore()  # One first copy at a time spares the cluster.
        self._workers_lock = threading.Lock()
        self._wake, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._watch, name="spsearch-mirrors", daemon=True)

    def __enter__(self) -> Self:
        if self._to_build:
            self._make_data_folder()
        for given in self._user_specs.values():
            with suppress(ServerError, StorageError):  # The cluster may be starting, so we try later.
                given.open().close()
        self.folders = {name: self._start(given) for name, given in self._user_specs.items()}
        self._describe_names()
        for path in self._adopt():
            log.info("This bridge does not use %s.", path)
        existing, began = list(self.workers.values()), time.monotonic()
        self._prebuild()
        self._thread.start()
        for each in existing:
            patience = _FOLDER_WAIT if each.spec.is_user_folder else _START_WAIT
            each.started.wait(max(began + patience - time.monotonic(), 0))
        return self

    def __exit__(self, *_: object) -> None:
        with self._workers_lock:
            self._stopping = True
        self._wake.set()
        for each in self.workers.values():
            each.stopped.set()
        end = time.monotonic() + _STOP_WAIT
        for each in self.workers.values():
            each.thread.join(max(end - time.monotonic(), 0))

    def builds(self, name: str) -> bool:
        """Whether the bridge makes mirrors of this name, rather than only serving a user's folder."""
        return name in self._to_build

    def enqueue(self, name: str, given: Sequence[str] | None) -> None:
        """Have a mirror built for a clause's fields, unless there is one or there is no room."""
        if self.builds(name) and len(self._queue) < _MOST_QUEUED:
            self._queue[name, None if given is None else tuple(given)] = None
            self._wake.set()

    def has_room(self) -> bool:
        return self._is_below_limit() or any(each.is_evictable() for each in self._own_workers())

    def status(self) -> list[MirrorReport]:
        """Return at least one report for each name. It sends no request."""
        reports = []
        for name in self.names:
            uuids = {index: each.uuid for index, each in self.indices[name].items()}
            found = [each for each in self.workers.values() if each.name == name]
            fault = self.faults.get(name)
            for each in found:
                view, size = each.view(), each.folder.bytes()
                state, reason = ("failed", fault) if fault and not uuids else each.diagnosis(uuids)
                documents = view.documents if view else 0
                reports.append(
                    MirrorReport(name, each.fields, state, reason, each.measure, each.lag, documents, size)
                )
            if not found:
                waiting = "It has no text field yet, or --max-mirrors leaves no room for it."
                state, reason = ("failed", fault) if fault else ("waiting", waiting)
                reports.append(MirrorReport(name, (), state, reason, self._measure))
        return reports

    def unready(self) -> dict[str, str]:
        """Return the reason for each name that has no mirror which can rank.

        One is enough. Otherwise any caller could take the bridge out of service, by asking for new fields.
        """
        reports = self.status()
        ready = {each.index for each in reports if each.state in ("ready", "behind")}
        return {each.index: each.reason or each.state for each in reports if each.index not in ready}

    def _make_data_folder(self) -> None:
        try:
            self._data.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not os.access(self._data, os.R_OK | os.W_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            raise StorageError(
                f"Mirrors cannot be kept in {self._data} ({error.strerror}). Give another folder as --data."
            ) from None
        log.info("Mirrors are kept in %s.", self._data)

    def _watch(self) -> None:
        while True:
            self._wake.wait(worker.POLL)
            self._wake.clear()
            if self._stopping:
                return
            queued = list(self._queue)
            try:
                self._describe_names()
                self._adopt()
                for name, given in queued:
                    if name not in self.faults:
                        del self._queue[name, given]
                        self._build(name, given, requested=True)
                self._prebuild()
            except Exception:  # The thread must outlive it, or no mirror would be built again.
                log.exception("The mirrors' names could not be watched.")
            if queued:
                time.sleep(worker.POLL / 10)  # So that many callers cannot flood the cluster.

    def _describe_names(self) -> None:
        for name in self.names:
            try:
                found = describe_all(Location(self._cluster, name))
                self.indices[name] = {each.index: each for each in found}
                self.faults.pop(name, None)
            except Error as error:
                if self.faults.get(name) != str(error):
                    log.warning("%s cannot be read for a mirror. %s", name, error)
                self.faults[name] = str(error)
                if isinstance(error, NotFoundError):
                    self.indices[name] = {}

    def _adopt(self) -> list[Path]:
        """Take up the mirrors of earlier runs and of other processes. Return those that are not used."""
        self._forget_evicted()
        unused, paths = [], []
        with suppress(OSError):  # As when no file can be opened. The next poll tries again.
            paths = sorted(filter(is_mirror, self._data.iterdir())) if self._to_build else []
        for path in paths:
            with suppress(Error):  # One that cannot say what it mirrors is repaired when it is asked for.
                name, found = key = self._identify(path)
                # Only a folder with the name that we would give it is ours, to use and to delete.
                if key in self.workers or path.name != spec.folder_name(name, found):
                    continue
                # Two processes can each start the last mirror that the limit allows. Both must serve both.
                if self.builds(name) and (self._is_below_limit() or locks.is_followed(Folder(path))):
                    is_default = found == self._chosen_fields(name, None)
                    self._start(self._own_spec(name, found), requested=not is_default)
                else:
                    unused.append(path)
        return unused

    def _prebuild(self) -> None:
        """Give each name a mirror of its default fields, so that it gets ready without a first search.

        The application may never ask for those fields, so that mirror makes room for any other.
        """
        for name in self._to_build:
            if name in self._never_mirrored:
                self._build(name, None, requested=False)

    def _build(self, name: str, given: Sequence[str] | None, *, requested: bool) -> None:
        if not (wanted := self._chosen_fields(name, given)) or (name, wanted) in self.workers:
            return
        if self._is_below_limit() or (requested and self._evict()):
            log.info("%s is being built.", self._start(self._own_spec(name, wanted), requested=requested))

    def _chosen_fields(self, name: str, given: Sequence[str] | None) -> Fields:
        with suppress(Error):  # The caller has been told what is wrong with its fields.
            return fields.chosen(given, self.indices[name].values())
        return ()

    def _own_spec(self, name: str, wanted: Fields) -> MirrorSpec:
        folder = Folder(self._data / spec.folder_name(name, wanted))
        return MirrorSpec(folder, Location(self._cluster, name), wanted, self._measure)

    def _start(self, which: MirrorSpec, *, requested: bool = True) -> MirrorWorker:
        """A mirror that nobody `requested` is idle from the start."""
        new = MirrorWorker(which, self._build_slot, self._check_disk)
        if requested:
            new.mark_used()
        with self._workers_lock:
            self.workers = {**self.workers, (new.name, new.fields): new}
            self._never_mirrored.discard(new.name)
            if self._stopping:
                new.stopped.set()
            new.start()
        return new

    def _forget_evicted(self) -> None:
        with self._workers_lock:
            self.workers = {key: each for key, each in self.workers.items() if not each.stopped.is_set()}

    def _is_below_limit(self) -> bool:
        return len(self._own_workers()) < self.limits.mirrors

    def _own_workers(self) -> list[MirrorWorker]:
        return [each for each in self.workers.values() if not each.spec.is_user_folder]

    def _check_disk(self, growing: MirrorWorker) -> None:
        """A mirror that is being copied must fit beside the finished ones, so those never give way to it."""
        if growing.spec.is_user_folder:
            return
        counted = [each.folder for each in self._own_workers()]
        if not growing.folder.is_copying():
            counted = [folder for folder in counted if not folder.is_copying()]
        while sum(folder.bytes() for folder in counted) > self.limits.bytes:
            if not self._evict(spared=growing):
                most = self.limits.bytes / 2**30
                raise TooLarge(f"The mirrors would take over {most:g} GiB. Raise --max-disk.")

    def _evict(self, spared: MirrorWorker | None = None) -> bool:
        """Delete the mirror that has been idle longest, among those that no process is using."""
        for each in sorted(self._own_workers(), key=lambda each: each.last_used):
            if each is not spared and each.is_idle and each.remove_if_unused():
                each.stopped.set()
                self._forget_evicted()
                log.info("%s was idle, and has made room for another.", each)
                return True
        return False
