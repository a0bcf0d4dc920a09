"""How each way in which a command can end is reported."""

import io
import os
import sys
import warnings
from collections.abc import Callable

from spsearch.cli.output import notify
from spsearch.errors import Error, UsageError


def run(command: Callable[[], object]) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A terminal has its own encoding; a pipe gets UTF-8.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: notify(f"warning: {message}")
    try:
        try:
            command()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit.
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except Error as error:
        notify(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        notify(f"error: {error.filename or 'The output'}: {error.strerror}. Check the path and the disk.")
        sys.exit(1)
