"""Reads the user's own signals from a document. A value that cannot be read counts as missing."""

import math
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from spsearch.model.arrays import Array
from spsearch.model.dates import period
from spsearch.model.documents import Document, values_at
from spsearch.model.learned import FieldKind
from spsearch.model.where import NUMBER

_EPOCH = datetime(1970, 1, 1)


def number_of(document: Document, field: str, kind: FieldKind) -> float:
    """Return the field's first value as a number, or a date as days since 1970. NaN stands for none."""
    value = next(values_at(document, field), "")
    return as_number(str(value).strip(), kind) if isinstance(value, str | int | float) else math.nan


@lru_cache(65_536)  # Reading a date takes longer than all of a candidate's other signals.
def as_number(text: str, kind: FieldKind) -> float:
    if kind == "number":
        return float(text) if NUMBER.fullmatch(text) and math.isfinite(float(text)) else math.nan
    if (found := period(text, "day" if kind == "date" else "month")) is None:
        return math.nan
    offset = found.zone.utcoffset(None) if found.zone else timedelta()
    return (found.start - _EPOCH - offset) / timedelta(days=1)


def embedding_of(document: Document, field: str) -> Array | None:
    """It is an array of numbers, or one that was printed into a cell. One of all zeros counts as missing."""
    value: Any = document[field] if field in document else list(values_at(document, field))
    if isinstance(value, str):
        value = value.strip("[]() \n").replace(",", " ").split()
    try:
        vector = np.array(value, float)
    except (TypeError, ValueError):
        return None
    return vector if vector.ndim == 1 and vector.any() and np.isfinite(vector).all() else None
