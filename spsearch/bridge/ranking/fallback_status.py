"""Remembers the names that the bridge has ranked, so that it can say when one no longer is."""

import logging
import threading
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache

from spsearch.bridge.caller import identity

log = logging.getLogger("spsearch.bridge")

_MOST_NAMES = 64  # A look at the bridge's health asks the cluster about each.
_MOST_CALLERS = 256


class FallbackStatus(NamedTuple):
    why: str
    in_search: bool = False
    """Whether only a search shows it, and a look at the index does not."""


@dataclass(slots=True)
class _Name:
    lapse: FallbackStatus | None = None
    callers: LRUCache[bytes, bool] = field(default_factory=lambda: LRUCache(_MOST_CALLERS))


class FallbackTracker:
    def __init__(self) -> None:
        self._names = LRUCache[str, _Name](_MOST_NAMES)
        self._lock = threading.Lock()

    @property
    def known(self) -> dict[str, FallbackStatus | None]:
        """For each name, why it is not ranked, or None if it is."""
        with self._lock:
            return {names: name.lapse for names, name in list(self._names.items())}

    def ranked(self, names: str) -> None:
        caller = identity()
        with self._lock:
            name = self._names.setdefault(names, _Name())
            before, name.lapse, name.callers[caller] = name.lapse, None, True
        if before:
            log.info("%a is ranked again.", names)

    def lapsed(self, names: str, lapse: FallbackStatus, *, may_be_a_role: bool = False) -> None:
        """What a role may have caused counts only for a caller whose searches were ranked before."""
        with self._lock:
            name = self._names.get(names)
            if not name or (may_be_a_role and identity() not in name.callers):
                return
            before, name.lapse = name.lapse, lapse
        if not before:
            log.warning("%a is no longer ranked. %a", names, lapse.why)
