"""One handle's hold on the copy that answers. It moves on when any process swaps in another."""

import threading
from collections.abc import Callable
from typing import TypeVar

from spsearch.errors import Error, NotFoundError, StorageError, UsageError
from spsearch.mirroring.folder import Folder
from spsearch.mirroring.ledger import Ledger

T = TypeVar("T")


class CopyManager:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock, self._closed = folder, threading.Lock(), False
        self.pointer = folder.read()
        self.last = self._opened()
        """As of the latest call, which spares a look at the disk."""

    def current(self) -> Ledger:
        with self._lock:
            if self._closed:
                raise UsageError(f"{self._folder.name} is closed. Open it again.")
            if self._moved():
                former, self.last = self.last, self._opened()
                former.engine.close()  # What is reading it runs to its end.
            return self.last

    def read(self, read: Callable[[Ledger], T]) -> T:
        while True:
            ledger = self.current()
            try:
                return read(ledger)
            except Error:
                if self.current() is ledger:
                    raise

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.last.engine.close()

    def _opened(self) -> Ledger:
        while True:
            try:
                return Ledger(self._folder.copy(self.pointer.copy))
            except Error:
                if not self._moved():
                    self.pointer = self.pointer._replace(copy=0)  # So that the next call tries again.
                    raise

    def _moved(self) -> bool:
        was = self.pointer
        try:
            now = self._folder.read()
        except NotFoundError:
            raise StorageError(f"{self._folder.name} was removed while it was open. Mirror again.") from None
        if now.made != was.made:
            raise StorageError(f"{self._folder.name} was made again while it was open. Open it again.")
        self.pointer = now
        return now != was
