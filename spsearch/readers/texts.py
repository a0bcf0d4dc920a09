"""One file as one text."""

from pathlib import Path

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES
from spsearch.readers.checks import check_text
from spsearch.readers.source import TOO_LARGE, Settings, Source


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Return the text of a file or of standard input ("-")."""
    text = ""
    for chunk in Source(path, Settings(encoding=encoding)).text():
        text += chunk
        if len(text) > MAX_DOCUMENT_BYTES:
            raise InputError(TOO_LARGE)
    check_text(text)
    return text
