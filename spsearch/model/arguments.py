"""Reads arguments that people give in more than one way."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from spsearch.errors import UsageError


def at_least(least: int, name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UsageError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    return int(value)


def listed(values: Any) -> list[Any]:
    """Return a list for nothing, for one value, or for many."""
    if values is None:
        return []
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    return list(values)
