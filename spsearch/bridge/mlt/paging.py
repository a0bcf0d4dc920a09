"""Reads which hits a search asks for, and how far it wants them counted."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from spsearch.bridge.mlt.parameters import as_flag, as_number
from spsearch.cluster.wire import Json

_DEFAULT_TOTAL = 10_000  # The server counts hits up to here unless told otherwise.


class Paging(NamedTuple):
    start: int
    size: int
    min_score: float
    counted_to: float
    """0 for no total, and infinity for an exact one."""
    is_valid: bool
    """False if a default stands in for a value that the server may refuse, or read in its own way."""

    @property
    def end(self) -> int:
        return self.start + self.size


def read(body: Json, params: Mapping[str, str]) -> Paging:
    start, size = _whole(body.get("from", 0)), _whole(body.get("size", 10))
    min_score = as_number(body.get("min_score", 0))
    is_exact = "scroll" in params or params.get("rest_total_hits_as_int") in ("", "true")
    tracked = body.get("track_total_hits", True if is_exact else _DEFAULT_TOTAL)
    counted_to = {True: math.inf, False: 0, None: _whole(tracked) or None}[as_flag(tracked)]
    return Paging(
        start=start or 0,
        size=10 if size is None else size,
        min_score=max(min_score or 0, 0),
        counted_to=math.inf if counted_to is None else counted_to,
        is_valid=None not in (start, size, min_score, counted_to),
    )


def _whole(value: object) -> int | None:
    number = as_number(value)
    return int(number) if number is not None and number >= 0 and number.is_integer() else None
