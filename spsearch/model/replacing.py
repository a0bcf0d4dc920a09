"""Writes over a user's file so that a failure or a crash leaves the old file or the new one, whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Yield a stream of UTF-8 text, which takes the file's place and permissions once it is complete."""
    real = Path(os.path.realpath(path))  # A symbolic link stays one.
    partial = real.with_name(f".spsearch-{os.urandom(6).hex()}.partial")  # Two writers never share it.
    try:
        with partial.open("x", encoding="utf-8", newline="") as stream:
            with suppress(FileNotFoundError):
                os.close(os.open(real, os.O_WRONLY))  # Renaming would get past a file that is read-only.
                shutil.copymode(real, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(real)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            partial.unlink()
