"""A mirror's folder: what it follows, which copy answers, and when the cluster was last polled.

A copy is a numbered subfolder that holds an embedded index. The manifest names the current one, which
answers searches. A second exists only while it is being built to replace that one.
"""

import os
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from spsearch.embedded.storage.database import FILE as DATABASE
from spsearch.errors import DamagedError, NotFoundError, StorageError
from spsearch.model.settings import Settings

FILE = "mirror.json"
FORMAT = 2
_SETTINGS, _DRAFT, _COPY, _DAMAGED = "settings.json", "draft", "copy-", "damaged-"
_POLLED = "looked"  # An empty file, whose modification time is that of the last poll.
_OWN_NAMES = (FILE, "sync.lock", "follow.lock", "use.lock", _SETTINGS, _POLLED, _DRAFT, _COPY, _DAMAGED)


class FolderGoneError(StorageError):
    """The mirror was removed, or another took its place, while it was open."""


class Source(NamedTuple):
    address: str
    """The cluster's URL, which has no credentials."""
    name: str

    def __str__(self) -> str:
        return f"{self.address}/{self.name}"


@dataclass(frozen=True)
class Manifest:
    """The content of mirror.json."""

    source: Source
    copy: int
    """The number of the current copy."""
    mirror_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells this mirror from one that had the folder before."""


def is_mirror(path: str | os.PathLike[str]) -> bool:
    return os.path.isfile(Path(path, FILE))  # noqa: PTH113  # Unlike pathlib's, it never raises.


class Folder:
    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path.resolve()
        self._file = self.path / FILE

    def make(self) -> None:
        """Take a new or empty folder, or what is left of a mirror, and close it to other users."""
        taken = StorageError(f"{self.name} exists and is not a mirror. Give a new or empty folder.")
        with self.writing():
            if self.path.is_file():
                raise taken
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            found = [each.name for each in self.path.iterdir()]
            has_lock = any(name.endswith(".lock") for name in found)
            if found and not (has_lock and all(name.startswith(_OWN_NAMES) for name in found)):
                raise taken
            self.path.chmod(0o700)

    def remove(self) -> None:
        """Rename it first, so that other processes never find a part of it."""
        path, trash = self.path, self.path.with_name(f"{self.path.name}.removed")
        shutil.rmtree(trash, ignore_errors=True)
        with suppress(OSError):  # Windows cannot rename a folder while a file in it is open.
            path = path.rename(trash)
        for _ in range(2):  # A file that was being created as the folder moved can outlast the first pass.
            shutil.rmtree(path, ignore_errors=True)

    def remove_if_only_locks(self) -> None:
        """filelock recreates a missing folder, so a lock taken during `remove` can leave one behind."""
        with suppress(OSError):
            if all(each.suffix == ".lock" for each in self.path.iterdir()):
                self.remove()

    def read_manifest(self) -> Manifest:
        with self._reading():
            content = self._file.read_bytes()
        try:
            stored = orjson.loads(content)
            if stored["format"] > FORMAT:
                raise StorageError(
                    f"{self.name} has format {stored['format']}, and this spsearch reads up to {FORMAT}. "
                    "Upgrade it."
                )
            return Manifest(Source(stored["address"], stored["name"]), int(stored["copy"]), stored["made"])
        except (ValueError, LookupError, TypeError) as error:
            raise DamagedError(
                f"{self.name} has an unreadable {FILE} ({error}). Run spsearch mirror again to repair it."
            ) from None

    def manifest_version(self) -> tuple[int, ...]:
        """Return what changes with the manifest. This works even when no more files can be opened."""
        with self._reading():
            found = self._file.stat()
        return found.st_ino, found.st_mtime_ns, found.st_size

    def write_manifest(self, manifest: Manifest) -> None:
        """Every open handle, in any process, moves to the manifest's copy at its next call."""
        stored = {**manifest.source._asdict(), "made": manifest.mirror_id, "copy": manifest.copy}
        self._replace(FILE, {"format": FORMAT, **stored})

    def saved_settings(self) -> Settings | None:
        """Return the backup of the settings, from which a damaged mirror is made again."""
        with self._reading(), suppress(FileNotFoundError, ValueError, TypeError, LookupError, AttributeError):
            return Settings.from_json(orjson.loads((self.path / _SETTINGS).read_bytes()))
        return None

    def save_settings(self, settings: Settings) -> None:
        if (saved := self.saved_settings()) is None or saved.to_json() != settings.to_json():
            self._replace(_SETTINGS, settings.to_json())

    def report_damage(self, number: int) -> None:
        """Leave a file that tells the next sync, in any process. Searches read parts that no sync does."""
        with suppress(OSError):  # The next search that meets the damage tries again.
            self._damage_report(number).touch()

    def is_damaged(self, number: int) -> bool:
        """Whether damage was reported, or the copy's database has gone."""
        with self._reading():
            return self._damage_report(number).exists() or not (self.copy_path(number) / DATABASE).exists()

    def copy_path(self, number: int) -> Path:
        return self.path / f"{_COPY}{number}"

    @contextmanager
    def drafting(self, number: int) -> Iterator[Path]:
        """Yield an empty folder that becomes the copy, so that no copy is ever half made."""
        draft = self.path / _DRAFT
        with self.writing():
            for stale in (draft, self.copy_path(number)):
                shutil.rmtree(stale, ignore_errors=True)
            self._damage_report(number).unlink(missing_ok=True)
            draft.mkdir()
            yield draft
            draft.rename(self.copy_path(number))

    def remove_copies_except(self, number: int) -> None:
        """Each is renamed first, so that none is ever half gone."""
        draft = self.path / _DRAFT
        with suppress(OSError):  # On Windows another process may have one open. The next sync tries again.
            for other in set(self.path.glob(f"{_COPY}*")) - {self.copy_path(number)}:
                shutil.rmtree(draft, ignore_errors=True)
                other.rename(draft)
            for report in set(self.path.glob(f"{_DAMAGED}*")) - {self._damage_report(number)}:
                report.unlink()
        shutil.rmtree(draft, ignore_errors=True)

    def record_poll(self, began: float) -> None:
        with self.writing():
            (self.path / _POLLED).touch()
            os.utime(self.path / _POLLED, (began, began))

    def lag(self) -> float | None:
        """Return the seconds since the start of the last poll that ran to its end, in any process."""
        try:
            return max(0.0, time.time() - (self.path / _POLLED).stat().st_mtime)
        except OSError:
            return None

    def is_copying(self) -> bool:
        """Whether any process has a first copy, or a replacement for the current one, still to finish."""
        return self.lag() is None or len(list(self.path.glob(f"{_COPY}*"))) > 1

    def bytes(self) -> int:
        size = 0
        for parent, _, names in os.walk(self.path):
            for name in names:
                with suppress(FileNotFoundError):  # A merge or a swap has just removed it.
                    size += Path(parent, name).stat().st_size
        return size

    def gone_error(self) -> FolderGoneError:
        return FolderGoneError(f"{self.name} was removed while it was open. Mirror again.")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn failures into a `StorageError`. filelock raises a `ValueError` for a read-only file."""
        try:
            yield
        except (OSError, sqlite3.Error, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StorageError(
                f"{self.name} cannot be written ({cause}). Check the path, its permissions and the disk."
            ) from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise NotFoundError(f"There is no mirror at {self.name}. Make it with spsearch mirror.") from None
        except OSError as error:
            raise StorageError(
                f"{self.name} cannot be read ({error.strerror}). Check the path and its permissions."
            ) from error

    def _damage_report(self, number: int) -> Path:
        return self.path / f"{_DAMAGED}{number}"

    def _replace(self, name: str, content: dict[str, Any]) -> None:
        """Write a file atomically and durably."""
        draft = self.path / f"{name}.{_DRAFT}-{uuid.uuid4().hex}"  # Another process may be writing one too.
        with self.writing():
            try:
                with draft.open("wb") as file:
                    file.write(orjson.dumps(content))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self.path / name)
            finally:
                draft.unlink(missing_ok=True)
            if os.name == "posix":  # Or a power cut could leave the manifest on a copy that is removed next.
                descriptor = os.open(self.path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
