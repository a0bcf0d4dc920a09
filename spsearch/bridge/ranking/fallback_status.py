"""Remembers the names that the bridge has ranked, so that it can say when one no longer is."""

import logging
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache

from spsearch.bridge.caller import identity

log = logging.getLogger("spsearch.bridge")

_MAX_NAMES = 64  # The health route asks the cluster about each.
_MAX_CALLERS = 256


class FallbackStatus(NamedTuple):
    why: str
    in_search: bool = False
    """True if the fault shows only when a search runs, so that a check of the index cannot clear it."""


@dataclass(slots=True)
class _Name:
    status: FallbackStatus | None = None
    callers: LRUCache[bytes, bool] = field(default_factory=lambda: LRUCache(_MAX_CALLERS))


class FallbackTracker:
    def __init__(self) -> None:
        self._names = LRUCache[str, _Name](_MAX_NAMES)
        self._lock = threading.Lock()

    @property
    def known(self) -> dict[str, FallbackStatus | None]:
        """For each name, why it is not ranked, or None if it is."""
        with self._lock:
            return {names: name.status for names, name in list(self._names.items())}

    def ranked(self, names: str) -> None:
        caller = identity()
        with self._lock:
            name = self._names.setdefault(names, _Name())
            before, name.status = name.status, None
            name.callers[caller] = True
        if before:
            log.info("%a is ranked again.", names)

    def fell_back(self, names: str, status: FallbackStatus, *, may_be_a_role: bool = False) -> None:
        """A fallback that the caller's role may have caused counts only if that caller was ranked before."""
        with self._lock:
            name = self._names.get(names)
            if not name or (may_be_a_role and identity() not in name.callers):
                return
            before, name.status = name.status, status
        if not before:
            log.warning("%a is no longer ranked. %a", names, status.why)
