"""Keeps the current copy of a mirror open, and moves to the next when any process swaps that in."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from spsearch.errors import DamagedError, Error, NotFoundError, UsageError
from spsearch.mirroring.folder import Folder, FolderGoneError
from spsearch.mirroring.ledger import Ledger
from spsearch.model.settings import Settings

T = TypeVar("T")


class CopyManager:
    def __init__(self, folder: Folder) -> None:
        """A damaged copy opens too, if its settings were saved, so that a sync can replace it."""
        self.folder, self._lock, self._closed = folder, threading.Lock(), False
        self._version, self.manifest = folder.manifest_version(), folder.read_manifest()
        self._ledger: Ledger | None = None
        try:
            self._settings = self.current().engine.settings
        except DamagedError as error:
            if (saved := folder.saved_settings()) is None:
                raise DamagedError(
                    f"{folder.name} is damaged. Run spsearch mirror again to repair it."
                ) from error
            self._settings = saved

    @property
    def settings(self) -> Settings:
        """As of the latest read, so it does not touch the disk."""
        if ledger := self._ledger:
            self._settings = ledger.engine.settings
        return self._settings

    def current(self) -> Ledger:
        with self._lock:
            if self._closed:
                raise UsageError(f"{self.folder.name} is closed. Open it again.")
            self._reload_manifest()
            while self._ledger is None:
                try:
                    with self.reporting_damage():
                        self._ledger = Ledger(self.folder.copy_path(self.manifest.copy))
                except Error:
                    if not self._reload_manifest():
                        raise
            return self._ledger

    def read(self, read: Callable[[Ledger], T]) -> T:
        """Try again on the next copy if this one was replaced, and so closed, in the middle."""
        while True:
            ledger = self.current()
            try:
                with self.reporting_damage(ledger):
                    return read(ledger)
            except Error:
                if self.current() is ledger:
                    raise

    @contextmanager
    def reporting_damage(self, ledger: Ledger | None = None) -> Iterator[None]:
        """Have the next sync replace the copy if it proves damaged, unless that has happened already."""
        number = self.manifest.copy
        try:
            yield
        except DamagedError as error:
            if ledger is self._ledger:
                self.folder.report_damage(number)
            raise DamagedError(
                f"Copy {number} in {self.folder.name} is damaged or missing. Run spsearch sync to mend it."
            ) from error

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._ledger:
                self._ledger.engine.close()

    def _reload_manifest(self) -> bool:
        """Close the copy if it is no longer the current one, and return whether that is so."""
        try:
            if (version := self.folder.manifest_version()) == self._version:
                return False
            now = self.folder.read_manifest()
        except NotFoundError:
            raise self.folder.gone_error() from None
        if now.mirror_id != self.manifest.mirror_id:
            raise FolderGoneError(f"{self.folder.name} was made again while it was open. Open it again.")
        moved, self._version, self.manifest = now != self.manifest, version, now
        if moved and (former := self._ledger):
            self._settings, self._ledger = former.engine.settings, None
            former.engine.close()  # What is reading it runs to its end.
        return moved
