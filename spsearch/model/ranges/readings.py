"""What dates and amounts share: each can be read by two conventions, and a field's values show which."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TypeVar

from spsearch.model.wording import counted

T = TypeVar("T")


def evident(readings: Sequence[Mapping[str, T | None]]) -> list[int]:
    """Return which of two readings fit. One does not if the other reads the same values, and more."""
    first, second = ({value for value, read in reading.items() if read is not None} for reading in readings)
    return [0] if first > second else [1] if second > first else [0, 1]


def either(readings: Sequence[Mapping[str, T | None]], preferred: int) -> dict[str, T]:
    """Return each value that can be read, by the preferred convention where both can."""
    in_turn = (readings[1 - preferred], readings[preferred])
    return {value: read for reading in in_turn for value, read in reading.items() if read is not None}


def mention_unread(field: str, values: Sequence[str], read: Mapping[str, object], kind: str) -> None:
    if unread := [value for value in values if value not in read]:
        warnings.warn(
            f"The range on {field!r} leaves out {counted(len(unread), 'value')} "
            f"that cannot be read as {kind}, such as {unread[0]!r:.60}.",
            stacklevel=2,
        )
