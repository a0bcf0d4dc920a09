"""Every error that spsearch raises. A message says what is wrong, where, and what to do."""

import importlib
from types import ModuleType


class Error(Exception):
    """The base of every error that spsearch raises."""


class UsageError(Error, ValueError):
    """An argument is wrong, whatever the data. The command line exits 2."""


class InputError(Error, ValueError):
    """A document or a file cannot be read as it is."""


class NotFoundError(Error, LookupError):
    """An index, a document or a field does not exist."""


class StorageError(Error):
    """What is stored is not ours, is damaged, is busy or has a newer format."""


class DamagedError(StorageError):
    """What is stored is proved to be corrupt or missing, so trying again cannot help.

    A passing shortage, such as a full disk, a busy database or too many open files, never raises this.
    """


class ServerError(Error):
    """The server refused a request or answered only part of it."""

    def __init__(self, message: str, status: int | None = None, reply: object = None) -> None:
        super().__init__(message)
        self.status = status
        self.reply = reply


class UnreachableError(ServerError):
    """No answer came from the server."""

    def __init__(self, message: str, *, timed_out: bool = False) -> None:
        super().__init__(message)
        self.timed_out = timed_out


class DriftWarning(UserWarning):
    """Some documents have no term vector yet, so a query cannot find them."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f"Add the {extra} extra: pip install 'spsearch-bridge[{extra}]'"
        ) from error
