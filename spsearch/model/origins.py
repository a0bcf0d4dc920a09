"""Which file a document came from. It is written with the document, and goes when that does."""

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol


class Origin(NamedTuple):
    file: str
    """An absolute path, percent-encoded as in a URL, or - for a pipe."""
    depth: int
    """How many parts of the path lie below the folder that was named. 0 if the file itself was."""
    fingerprint: str
    """A hash of the file's content and of how it was read."""
    digest: str
    """A hash of the record, as it was read."""
    total: int = 0
    """On the last document of a file that was read without fault, how many it gave."""


class Origins(Protocol):
    def prepare(self) -> None:
        """Call before writing records that have an origin."""

    def at(self, path: str) -> Iterator[tuple[str, Origin]]:
        """Stream the ids and origins of the documents from this file, or from any below this folder."""

    def of(self, ids: Collection[str]) -> dict[str, Origin]:
        """Return the origins of those that exist and have one."""
