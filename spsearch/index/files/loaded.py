"""The result of reading files into an index."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Loaded:
    """What one `Index.load` did."""

    indexed: int
    """The records of the files, whether or not they had to be read."""
    unchanged: int
    """Those of them that were passed over."""
    gone: int
    """The documents that came from these paths, and that they no longer give."""
    gone_example: str | None
    pruned: int
    lost: int
    """The records and documents that were replaced by a different record with their id."""
    renamed: int
    """The records that got a new id instead."""
