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
from dataclasses import dataclass
from typing import Literal

from spsearch import mirroring
from spsearch.bridge.mirrors.fields import Fields
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.errors import DamagedError, Error, StorageError
from spsearch.mirroring import locks
from spsearch.mirroring.folder import Folder, FolderGoneError
from spsearch.model.search import Search
from spsearch.ranking.measures import MEASURES

State = Literal["waiting", "building", "ready", "behind", "rebuilding", "incomplete", "failed", "too_large"]

POLL = 1.0  # Seconds between polls of the cluster: the servers' own refresh interval.
BEHIND = 30.0  # Seconds of lag from which callers are told.
IDLE = 3600.0  # Seconds without a search after which a mirror may make room for another.
REST = 3600.0  # Seconds before a mirror that did not fit is tried again, since a try reads the whole index.
_AFTER_CRASH = 30.0
_WARM_UPS = 12  # The engine loads its compiled kernels after ten searches.

log = logging.getLogger("spsearch.bridge")


class TooLarge(Error):
    """The mirrors together are over their limit of disk."""


@dataclass(frozen=True, slots=True)
class Plan:
    """How a worker gets its mirror, and what it may do with it."""

    folder: Folder
    name: str
    fields: Fields
    open: Callable[[], mirroring.MirrorEngine]
    measure: str | None
    """For searches that name none. None stands for the mirror's own."""
    check_disk: Callable[[], None] | None
    """May raise `TooLarge`. None for a user's folder, which has no limit and is never deleted."""


class MirrorWorker:
    def __init__(self, plan: Plan, building: threading.Semaphore, *, requested: bool = True) -> None:
        """It holds `building` during a first copy. One that nobody `requested` is idle from the start."""
        self.plan, self.name, self.fields = plan, plan.name, plan.fields
        self.used = time.monotonic() if requested else -math.inf
        self.started = threading.Event()
        """Set once the first sync has ended, well or badly, and a whole mirror has been warmed up."""
        self._building, self._folder = building, plan.folder
        self._following = locks.Lock(plan.folder, locks.FOLLOW)
        self._using = locks.Lock(plan.folder, locks.USE, shared=True)
        self._engine: mirroring.MirrorEngine | None = None
        self._view: MirrorView | None = None
        self._is_warm = self._has_tried = False
        self._fault: Error | None = None
        self._failed_at = 0.0
        self.stopped, self._synced = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._keep_in_step, name="spsearch-mirror", daemon=True)
        self.thread.start()
        threading.Thread(target=self._keep_warm, name="spsearch-warm", daemon=True).start()

    def __str__(self) -> str:
        return f"The mirror of {self.name} [{', '.join(self.fields)}]"

    @property
    def lag(self) -> float | None:
        return self._folder.lag()

    @property
    def measure(self) -> str:
        return self.plan.measure or (engine.settings.measure if (engine := self._engine) else "sp")

    @property
    def is_idle(self) -> bool:
        return self.plan.check_disk is not None and time.monotonic() - self.used > IDLE

    def mark_used(self) -> None:
        self.used = time.monotonic()
        self._update_use_lock()

    def view(self) -> MirrorView | None:
        """Return the mirror as it is now, whichever process changed it, or None if it cannot rank."""
        return self._current_view() if self._is_warm else None

    def state(self, uuids: Mapping[str, str]) -> State:
        return self.diagnosis(uuids)[0]

    def diagnosis(self, uuids: Mapping[str, str]) -> tuple[State, str | None]:
        """Return the state, and the reason unless it is ready. `uuids` are the indices it should hold."""
        view, contents, fault, lag = self.view(), self._contents(), self._fault, self.lag or 0
        if view is None:
            if contents and contents.mismatch:
                return "incomplete", contents.mismatch
            if fault:
                return "too_large" if isinstance(fault, TooLarge) else "failed", str(fault)
            return "building", "Its first copy has not finished."
        if not uuids.items() <= view.uuids.items():
            return "rebuilding", str(fault or "It is being copied again, for a new index.")
        try:
            MEASURES[view.measure].check_usable(view.settings)
        except Error as error:
            return "waiting", str(error)
        if lag > BEHIND or isinstance(fault, StorageError):
            return "behind", str(fault or "Its sync is taking long, or the process that follows it is stuck.")
        return "ready", None

    def is_evictable(self) -> bool:
        """Whether no process has searched it lately."""
        self._update_use_lock()
        with suppress(Error):
            return self.is_idle and (not self._folder.path.exists() or locks.is_free(self._folder, locks.USE))
        return False

    def remove_if_unused(self) -> bool:
        """Delete the folder unless another process is using it. Return whether it is gone."""
        self._using.close()
        with suppress(Error), closing(locks.Lock(self._folder, locks.USE)) as alone:
            if alone.take():
                self._folder.remove()
        return not self._folder.path.exists()

    def _keep_in_step(self) -> None:
        pause = 0.0
        while not self.stopped.wait(pause):
            pause = POLL
            try:
                self._poll()
            except mirroring.Stopped:
                break
            except TooLarge as error:
                self._give_up(error)
            except FolderGoneError:  # Another process has evicted it, or a user has deleted it.
                self._close()
                if self.is_idle:
                    self.stopped.set()
            except Error as error:
                self._note(error)
                if isinstance(error, DamagedError):  # No sync could repair it, and opening it again may.
                    self._close()
            except Exception:  # The thread must outlive it, or the mirror would go stale for good.
                log.exception("%s failed.", self)
                self._note(Error("It failed. The bridge's log says why."))
                pause = _AFTER_CRASH
            self._has_tried = True
            self._synced.set()
        self._close()
        if self.is_idle:  # It may have been evicted.
            self._folder.remove_if_only_locks()

    def _poll(self) -> None:
        engine = self._engine = self._engine or self.plan.open()
        try:
            is_whole = bool(engine.contents().uuids)
        except DamagedError:  # The sync below replaces the copy.
            is_whole = False
        if not self._following.take():
            if (self.lag or math.inf) < time.monotonic() - self._failed_at:
                self._fault = None  # The follower has polled since this process failed to.
            return
        if not is_whole and not self._building.acquire(blocking=False):
            return
        check_disk = self.plan.check_disk or (lambda: None)
        try:
            synced = engine.sync(progress=lambda _: check_disk(), stop=self.stopped)
        finally:
            if not is_whole:
                self._building.release()
        if synced.updated or not self._has_tried:
            check_disk()
        self._fault = None

    def _note(self, error: Error) -> None:
        """Nothing is deleted, since the fault may pass. Another process may not have it, so it may follow."""
        if str(error) != str(self._fault):
            log.warning("%s cannot be kept in step. %s", self, error)
        self._fault, self._failed_at = error, time.monotonic()
        self._following.close()

    def _give_up(self, error: TooLarge) -> None:
        """Let go of the mirror, and wait. The last process to do so deletes it."""
        # A rebuild takes twice the room, so one that was whole may well fit when it is made from nothing.
        was_whole = self._current_view() is not None
        self._note(error)
        self._close()
        self._has_tried = True
        if self.remove_if_unused() and was_whole:
            return
        until = time.monotonic() + REST
        while time.monotonic() < until and not self.stopped.wait(POLL):
            with suppress(TooLarge):
                if self.plan.check_disk and mirroring.is_mirror(self._folder.path):
                    self.plan.check_disk()
                    return  # Another process has made it, and it fits.

    def _close(self) -> None:
        engine, self._engine = self._engine, None
        self._following.close()
        self._using.close()
        if engine:
            engine.close()

    def _keep_warm(self) -> None:
        """Load what the next caller would otherwise wait for. On this thread, that delays no sync."""
        warmed: MirrorView | None = None
        logged: object = None
        while not self.stopped.is_set():
            self._synced.wait(POLL)
            self._synced.clear()
            has_tried = self._has_tried
            self._update_use_lock()
            view = self._current_view()
            try:
                if view and view is not warmed:
                    _warm_up(view, again=warmed is not None and warmed.measure == view.measure)
                    warmed, self._is_warm = view, True
            except Exception as error:  # After an `Error`, searches fall back, and they say why.
                if not isinstance(error, Error):
                    log.exception("%s could not be warmed up.", self)
                    self.stopped.wait(_AFTER_CRASH)
            state, reason = self.diagnosis({})
            if view and not self._fault and (state, view.uuids) != logged:
                logged = state, view.uuids
                log.info("%s is %s, with %s documents. %s", self, state, f"{view.documents:,}", reason or "")
            if has_tried:
                self.started.set()

    def _update_use_lock(self) -> None:
        with suppress(Error):  # The next call tries again.
            if self._engine and not self.is_idle and not self.stopped.is_set():
                self._using.take()
            else:
                self._using.close()

    def _contents(self) -> mirroring.Contents | None:
        with suppress(Error):  # The next poll meets it too, and says what is wrong.
            return engine.contents() if (engine := self._engine) else None
        return None

    def _current_view(self) -> MirrorView | None:
        engine, contents, view = self._engine, self._contents(), self._view
        if not engine or not contents or not contents.uuids or contents.mismatch:
            return None
        view = view if view and view.engine is engine else None
        if view is None or view.version != contents.version:
            if not contents.uuids.keys() <= contents.extractors.keys():
                return None
            # Searches may lag the folder by a moment, but never past a change in the indices or their fields.
            if view is None or (view.scope, view.filled) != (contents.scope, contents.filled):
                with suppress(Error):  # Searches then read the latest state themselves.
                    engine.refresh()
            view = self._view = MirrorView(
                **vars(contents), engine=engine, measure=self.plan.measure or contents.settings.measure
            )
        return view


def _warm_up(view: MirrorView, *, again: bool) -> None:
    order = MEASURES[view.measure].retriever
    for _ in range(1 if again else _WARM_UPS):
        view.engine.search([Search([{"a": 1}], 1, order=order)])
    if not again:  # Several examples have a kernel of their own.
        view.engine.search([Search([{"a": 1}] * 2, 1, order=order)])
