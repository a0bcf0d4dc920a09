"""Remembers the names that the bridge has ranked, so that it can say when one no longer is."""

import logging
import threading
from typing import NamedTuple

log = logging.getLogger("spsearch.bridge")

_MOST_NAMES = 64  # A look at the bridge's health asks the cluster about each.


class Lapse(NamedTuple):
    why: str
    in_search: bool = False
    """Whether only a search shows it, and a look at the index does not."""


class Lapses:
    def __init__(self) -> None:
        self._why: dict[str, Lapse | None] = {}
        self._lock = threading.Lock()

    @property
    def known(self) -> dict[str, Lapse | None]:
        """For each name, why its last search was not ranked, or None if it was."""
        with self._lock:
            return dict(self._why)

    def ranked(self, names: str) -> None:
        with self._lock:
            lapsed = self._why.pop(names, None)
            self._why[names] = None
            if len(self._why) > _MOST_NAMES:
                del self._why[next(iter(self._why))]
        if lapsed:
            log.info("%a is ranked again.", names)

    def lapsed(self, names: str, lapse: Lapse) -> None:
        with self._lock:
            if names not in self._why:
                return
            before, self._why[names] = self._why[names], lapse
        if not before:
            log.warning("%a is no longer ranked. %a", names, lapse.why)
