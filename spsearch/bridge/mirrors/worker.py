"""One mirror in one process, and the threads that keep it in step and ready to search.

Any number of processes may have a worker for the same folder. The one that holds the follow lock syncs it.
The others only read, and try for the lock at every poll, so one takes over when the follower dies or fails.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from typing import Literal

from spsearch.bridge.mirrors.spec import MirrorSpec
from spsearch.bridge.mirrors.view import MirrorView, read_view
from spsearch.errors import DamagedError, Error, StorageError
from spsearch.mirroring import MirrorEngine, locks
from spsearch.mirroring.folder import FolderGoneError, is_mirror
from spsearch.mirroring.ledger import Ledger
from spsearch.model.search import Search
from spsearch.ranking.measures import MEASURES

State = Literal["waiting", "building", "ready", "behind", "rebuilding", "incomplete", "failed", "too_large"]

POLL = 1.0  # Seconds between polls of the cluster: the servers' own refresh interval.
BEHIND = 30.0  # Seconds of lag from which callers are told.
IDLE = 3600.0  # Seconds without a search after which a mirror may make room for another.
_AFTER_TOO_LARGE = 3600.0  # Seconds before the next try. Each one reads the whole index.
_AFTER_CRASH = 30.0
_WARM_UPS = 12  # The engine loads its compiled kernels after ten searches.

log = logging.getLogger("spsearch.bridge")


class TooLarge(Error):
    """The mirrors together are over their limit of disk."""


class MirrorWorker:
    def __init__(
        self, spec: MirrorSpec, build_slot: threading.Semaphore, check_disk: Callable[["MirrorWorker"], None]
    ) -> None:
        """It holds `build_slot` during a first copy. `check_disk` may raise `TooLarge`."""
        self.spec, self.folder, self.name, self.fields = spec, spec.folder, spec.location.name, spec.fields
        self.last_used = -math.inf
        """When it was last searched or asked for."""
        self.started = threading.Event()
        """Set once the first sync has ended, well or badly, and a mirror that can rank has been warmed up."""
        self._build_slot, self._check_disk = build_slot, check_disk
        self._follow_lock = locks.Lock(self.folder, locks.FOLLOW)
        self._use_lock = locks.Lock(self.folder, locks.USE, shared=True)
        self._engine: MirrorEngine | None = None
        self._view: MirrorView | None = None
        self._is_warm = self._has_polled = False
        self._fault: Error | None = None
        self._failed_at = 0.0
        self.stopped, self._polled = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._keep_in_step, name="spsearch-mirror", daemon=True)

    def start(self) -> None:
        self.thread.start()
        threading.Thread(target=self._keep_warm, name="spsearch-warm", daemon=True).start()

    def __str__(self) -> str:
        return f"The mirror of {self.name} [{', '.join(self.fields)}]"

    @property
    def lag(self) -> float | None:
        return self.folder.lag()

    @property
    def measure(self) -> str:
        return self.spec.measure or (engine.settings.measure if (engine := self._engine) else "sp")

    @property
    def is_idle(self) -> bool:
        return not self.spec.is_user_folder and time.monotonic() - self.last_used > IDLE

    def mark_used(self) -> None:
        self.last_used = time.monotonic()
        self._update_use_lock()

    def view(self) -> MirrorView | None:
        """Return the mirror as it is now, whichever process changed it, or None if it cannot rank."""
        view = self._latest_view() if self._is_warm else None
        return view if view and view.can_rank else None

    def state(self, uuids: Mapping[str, str]) -> State:
        return self.diagnosis(uuids)[0]

    def diagnosis(self, uuids: Mapping[str, str]) -> tuple[State, str | None]:
        """Return the state, and the reason unless it is ready. `uuids` are the indices it should hold."""
        view, fault = self._latest_view(), self._fault
        if view and view.mismatch:
            return "incomplete", view.mismatch
        if not (view and view.can_rank and self._is_warm):
            if fault:
                return "too_large" if isinstance(fault, TooLarge) else "failed", str(fault)
            return "building", "Its first copy has not finished."
        if not uuids.items() <= view.uuids.items():
            return "rebuilding", str(fault or "It is being copied again, for a new index.")
        try:
            MEASURES[view.measure].check_usable(view.settings)
        except Error as error:
            return "waiting", str(error)
        if (self.lag or 0) > BEHIND or isinstance(fault, StorageError):
            return "behind", str(fault or "Its sync is taking long, or the process that follows it is stuck.")
        return "ready", None

    def is_evictable(self) -> bool:
        """Whether no process has searched it lately."""
        self._update_use_lock()
        with suppress(Error):
            return self.is_idle and not (self.folder.path.exists() and locks.is_used(self.folder))
        return False

    def remove_if_unused(self) -> bool:
        """Delete the folder unless another process is using it. Return whether it is gone."""
        self._use_lock.close()
        with suppress(Error), closing(locks.Lock(self.folder, locks.USE)) as alone:
            if alone.take():
                self.folder.remove()
        return not self.folder.path.exists()

    def _keep_in_step(self) -> None:
        pause = 0.0
        while not self.stopped.wait(pause):
            pause = POLL
            try:
                self._poll()
            except locks.Stopped:
                break
            except TooLarge as error:
                self._give_up(error)
            except FolderGoneError:  # Another process has evicted it, or a user has deleted it.
                self._close()
                if self.is_idle:
                    self.stopped.set()
            except Error as error:
                self._record_fault(error)
                if isinstance(error, DamagedError):  # No sync could repair it, and opening it again may.
                    self._close()
            except Exception:  # The thread must outlive it, or the mirror would go stale for good.
                log.exception("%s failed.", self)
                self._record_fault(Error("It failed. The bridge's log says why."))
                pause = _AFTER_CRASH
            self._has_polled = True
            self._polled.set()
        self._close()
        if self.is_idle:  # It may have been evicted.
            self.folder.remove_if_only_locks()

    def _poll(self) -> None:
        engine = self._engine = self._engine or self.spec.open()
        try:
            has_copy = bool(engine.read(Ledger.uuids))
        except DamagedError:  # The sync below replaces the copy.
            has_copy = False
        if not self._follow_lock.take():
            if (self.lag or math.inf) < time.monotonic() - self._failed_at:
                self._fault = None  # The follower has polled since this process failed to.
            return
        if not has_copy and not self._build_slot.acquire(blocking=False):
            return
        try:
            synced = engine.sync(progress=lambda _: self._check_disk(self), stop=self.stopped)
        finally:
            if not has_copy:
                self._build_slot.release()
        if synced.updated or not self._has_polled:
            self._check_disk(self)
        self._fault = None

    def _record_fault(self, error: Error) -> None:
        """Delete nothing, since the fault may pass. Let another process follow, which may not have it."""
        if str(error) != str(self._fault):
            log.warning("%s cannot be kept in step. %s", self, error)
        self._fault, self._failed_at = error, time.monotonic()
        self._follow_lock.close()

    def _give_up(self, error: TooLarge) -> None:
        """Let go of the mirror, and wait. The last process to do so deletes it."""
        # A rebuild takes twice the room, so a mirror that could rank may well fit if it is made afresh.
        could_rank = (view := self._latest_view()) and view.can_rank
        self._record_fault(error)
        self._close()
        self._has_polled = True
        if self.remove_if_unused() and could_rank:
            return
        until = time.monotonic() + _AFTER_TOO_LARGE
        while time.monotonic() < until and not self.stopped.wait(POLL):
            with suppress(TooLarge):
                if is_mirror(self.folder.path):
                    self._check_disk(self)
                    return  # Another process has made it, and it fits.

    def _close(self) -> None:
        engine, self._engine = self._engine, None
        self._follow_lock.close()
        self._use_lock.close()
        if engine:
            engine.close()

    def _keep_warm(self) -> None:
        """Load what the next caller would otherwise wait for. On this thread, that delays no sync."""
        warmed: MirrorView | None = None
        logged: object = None
        while not self.stopped.is_set():
            self._polled.wait(POLL)
            self._polled.clear()
            has_polled = self._has_polled
            self._update_use_lock()
            if (view := self._latest_view()) and view.can_rank:
                try:
                    if view is not warmed:
                        _warm_up(view, again=warmed is not None and warmed.measure == view.measure)
                        warmed, self._is_warm = view, True
                except Error:
                    pass  # Searches then fall back, and they say why.
                except Exception:
                    log.exception("%s could not be warmed up.", self)
                    self.stopped.wait(_AFTER_CRASH)
                state, reason = self.diagnosis({})
                if not self._fault and (state, view.uuids) != logged:
                    logged, documents = (state, view.uuids), f"{view.documents:,}"
                    log.info("%s is %s, with %s documents. %s", self, state, documents, reason or "")
            if has_polled:
                self.started.set()

    def _update_use_lock(self) -> None:
        with suppress(Error):  # The next call tries again.
            if self._engine and not self.is_idle and not self.stopped.is_set():
                self._use_lock.take()
            else:
                self._use_lock.close()

    def _latest_view(self) -> MirrorView | None:
        """Return the view even if it cannot rank, or None if the mirror cannot be read."""
        engine, known = self._engine, self._view
        try:
            view = read_view(engine, self.spec.measure, known) if engine else None
        except Error:  # The next poll meets it too, and says what is wrong.
            return None
        if view and view is not known:
            # Searches may lag the folder by a moment. But access is checked against the view's indices and
            # fields, so a change in those must reach the searches before the view is used.
            is_alike = known and known.can_rank and (known.scope, known.filled) == (view.scope, view.filled)
            if view.can_rank and not is_alike:
                with suppress(Error):  # Searches then read the latest state themselves.
                    view.engine.read(lambda ledger: ledger.engine.refresh())
            self._view = view
        return view


def _warm_up(view: MirrorView, *, again: bool) -> None:
    retriever = MEASURES[view.measure].retriever
    for _ in range(1 if again else _WARM_UPS):
        view.engine.search([Search([{"a": 1}], 1, measure=retriever)])
    if not again:  # Several examples have a kernel of their own.
        view.engine.search([Search([{"a": 1}] * 2, 1, measure=retriever)])
