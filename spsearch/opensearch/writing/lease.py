"""The right to change an index's histograms, held by one writer at a time.

The holder rewrites the state document every few seconds. A waiter that sees no rewrite for a while, by
its own clock, takes over, and finds the state still marked dirty. Every rewrite is conditional on the
version before it, so a holder that was only stalled learns that it was replaced.
"""

import logging
import random
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Self

from spsearch.cluster.requests import READ_PATIENCE, WRITE_PATIENCE
from spsearch.cluster.wire import Json
from spsearch.errors import Error, ServerError, StorageError
from spsearch.opensearch.storage.companion import Companion
from spsearch.opensearch.storage.state import State

EXPIRY = 10.0  # Seconds of silence before a takeover: five missed heartbeats.
LONGEST_WAIT = 900.0  # Seconds to wait for a living writer.

_log = logging.getLogger("spsearch")


class Lease:
    def __init__(self, companion: Companion) -> None:
        self._companion = companion.with_patience(WRITE_PATIENCE)
        self.id = secrets.token_hex(8)
        self.needs_recount = False
        """Whether an unfinished write may have left the histograms out of step with the documents."""
        self._lock = threading.RLock()
        self._done = threading.Event()
        self._acquire()
        threading.Thread(target=self._heartbeat, name="spsearch-lease", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Give up an unreleased lease, so that the next writer need not wait. The state stays dirty."""
        if self._done.is_set():
            return
        self._done.set()
        with self._lock, suppress(Error):
            self._write(replace(self.state, writer=None), READ_PATIENCE)

    def ensure_held(self) -> None:
        """Check that the lease is still ours, or else take it again. Call this before each write."""
        with self._lock:
            if time.monotonic() - self._renewed > EXPIRY / 2 and not self._renew(WRITE_PATIENCE):
                self._retake()

    def release(self, change: Callable[[State], State]) -> bool:
        """Store the finished state. If the lease was lost meanwhile, take it again and return False."""
        with self._lock:
            state = replace(change(self.state), dirty=False, writer=None, heartbeat=time.time())
            if self._write(state, WRITE_PATIENCE):
                self._done.set()
                return True
            self._retake()
            return False

    def update(self, change: Callable[[State], State]) -> None:
        """Store a changed state at once, and keep the lease."""
        with self._lock:
            while not self._write(change(self.state), WRITE_PATIENCE):
                self._retake()

    def drop_companion(self) -> None:
        """End the lease by deleting the companion, so that no writer who is waiting can begin."""
        with self._lock:
            self._companion.drop()
            self._done.set()

    def _acquire(self) -> None:
        began = changed = time.monotonic()
        index, seen, warned = self._companion.owner, None, False
        while True:
            self.state, self._version = _read(self._companion)
            now = time.monotonic()
            if self._version != seen:
                seen, changed = self._version, now
            if self.state.writer is None or now - changed > EXPIRY:
                dirty = self.state.dirty
                if self._renew(WRITE_PATIENCE):
                    self.needs_recount |= dirty
                    return
            elif now - began > LONGEST_WAIT:
                raise StorageError(
                    f"Another writer has held {index} for {LONGEST_WAIT:.0f} s. Try again later."
                )
            elif now - began > 2 and not warned:
                _log.warning("Waiting for another writer of %s to finish or to expire.", index)
                warned = True
            time.sleep(random.uniform(0.02, 0.2))

    def _retake(self) -> None:
        self.needs_recount = True
        self._acquire()

    def _heartbeat(self) -> None:
        while not self._done.wait(EXPIRY / 5):
            with self._lock, suppress(Error):  # `ensure_held` reports a failure that persists.
                if not self._done.is_set() and not self._renew(READ_PATIENCE):
                    self._renewed = float("-inf")

    def _renew(self, patience: float) -> bool:
        renewed = replace(self.state, dirty=True, writer=self.id, heartbeat=time.time())
        return self._write(renewed, patience)

    def _write(self, state: State, patience: float) -> bool:
        sent = time.monotonic()
        companion = self._companion.with_patience(patience)
        while True:
            stored = companion.write_state(state, self._version)
            found, version = (state, stored) if stored else _read(companion)
            if found == state:  # This also holds if a reply was lost and the retry met our own write.
                self.state, self._version, self._renewed = state, version, sent
                return True
            if found.writer != self.id:
                return False
            self._version = version  # An earlier heartbeat of ours was stored, but its reply was lost.


def _read(companion: Companion) -> tuple[State, Json]:
    if found := companion.read_state():
        return found
    # If a write of ours came after the deletion, the server has made a plain index of that name for it.
    with suppress(ServerError):
        try:
            companion.exists()
        except StorageError:  # It was not made from our template.
            companion.drop()
    raise StorageError(f"{companion} was deleted during a write. Run spsearch sync.")
