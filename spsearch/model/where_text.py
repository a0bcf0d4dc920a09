"""Conditions as people type them, such as `section=sport` or `year>=2020`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from spsearch.errors import UsageError
from spsearch.model.where import THOUSANDS, Scalar

_CONDITION = re.compile(r"([^<>=]*?[^<>=])(!==?|==|<=|>=|<|>|=)(.*)", re.DOTALL)
_QUOTED = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|“([^”]*)”)\s*""")
_SECOND_CONDITION = r"\s*[\w.]+\s*(!=|[<>=])"
_AFTER_A_WORD = re.compile(rf"\s(and\s|or\s|&&){_SECOND_CONDITION}", re.I)
_AFTER_A_COMMA = re.compile(f",{_SECOND_CONDITION}")
_RANGES = {"<": "lt", "<=": "lte", ">": "gt", ">=": "gte"}


def parse_where(given: Iterable[str] | None) -> dict[str, Any]:
    """Return the `where` of a query. Every condition holds, but several = on one field mean any of them."""
    by_field: dict[str, list[tuple[str, Scalar]]] = defaultdict(list)
    for condition in given or ():
        field, operator, value = _parsed(condition)
        by_field[field].append((operator, value))
    return {field: _combined(comparisons) for field, comparisons in by_field.items()}


def _parsed(condition: str) -> tuple[str, str, Scalar]:
    found = _CONDITION.fullmatch(condition)
    if not found or found[1].strip() in ("", "!"):
        raise UsageError(
            f"The filter {condition!r:.80} has no comparison of a field. "
            "Write one such as section=sport, draft!=true or year>=2020."
        )
    field, operator, value = found[1].strip(), found[2].replace("==", "="), found[3]
    if quoted := _QUOTED.fullmatch(value):
        return field, operator, "".join(filter(None, quoted.groups()))
    if _is_mistyped(operator, value):
        raise UsageError(
            f"The filter {condition!r:.80} is not one comparison. Give each as a filter of its own, with =, "
            "!=, <, <=, > or >=. If the value is meant as it stands, put it in quotes."
        )
    if operator in _RANGES and not value.strip():  # As a shell leaves `date>$UNSET`, which would pass all.
        raise UsageError(f"The filter {condition!r:.80} has no limit. Give one, as in year>=2020.")
    if operator in _RANGES:
        return field, operator, _limit(value.strip())
    # Spaces belong to the value, unless the comparison is itself set off by spaces.
    return field, operator, value.strip() if found[1][-1].isspace() else value


def _is_mistyped(operator: str, value: str) -> bool:
    """Read as text, the values of `year<>2020` and `tag!=old and year=2020` would pass nearly everything."""
    if operator in _RANGES and (value.startswith(("<", ">")) or _AFTER_A_COMMA.search(value)):
        return True
    return operator != "=" and _AFTER_A_WORD.search(value) is not None


def _limit(value: str) -> Scalar:
    if not THOUSANDS.fullmatch(value):  # Only the field's values will show how to read 1.300.
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _combined(comparisons: list[tuple[str, Scalar]]) -> Any:
    """The limits share one range where they can, so that one value of a list has to meet them all."""
    ranges: list[dict[str, Scalar]] = []
    for operator, limit in comparisons:
        if name := _RANGES.get(operator):
            if not ranges or name in ranges[-1]:
                ranges.append({})
            ranges[-1][name] = limit
    parts: list[Any] = [*ranges]
    if wanted := [value for operator, value in comparisons if operator == "="]:
        parts.append(wanted)
    if unwanted := [value for operator, value in comparisons if operator == "!="]:
        parts.append({"not": unwanted})
    return {"all": parts} if len(parts) > 1 else parts[0]
