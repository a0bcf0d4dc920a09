"""Turns a range into one that the engine gets right, or else into the list of the values that pass it.

How to read 03/11/2025 or 1.300 shows only in the field's other values, so that is settled for each query,
and not when a document is stored.
"""

import re
from collections.abc import Mapping
from typing import Any

from spsearch.errors import UsageError
from spsearch.model.columns import Columns
from spsearch.model.dates import is_date
from spsearch.model.ranges import by_amount, by_date
from spsearch.model.ranges.amounts import is_amount
from spsearch.model.where import NUMBER, OPERATORS, THOUSANDS, Scalar, as_limit, as_text

_LIKE_A_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}|\d{4}([-/])\d\d?\2\d\d?")
_YEAR = re.compile(r"\d{4}")
_DIGIT = re.compile(r"\d")


def resolved(where: Mapping[str, Any], columns: Columns) -> dict[str, Any]:
    """Whatever is not a sound range is left for `conditions` to check."""
    return {
        field: _resolved(field, wanted, columns) if isinstance(field, str) else wanted
        for field, wanted in where.items()
    }


def _resolved(field: str, wanted: Any, columns: Columns) -> Any:
    if not isinstance(wanted, Mapping) or not wanted or not isinstance(wanted.get("all", ()), list | tuple):
        return wanted
    parts = [_resolved(field, part, columns) for part in wanted.get("all", ())]
    if limits := {name: as_limit(field, value) for name, value in wanted.items() if name in OPERATORS}:
        parts.append(_range(field, limits, columns))
    if others := {name: value for name, value in wanted.items() if name not in (*OPERATORS, "all")}:
        parts.append(others)
    return parts[0] if len(parts) == 1 else {"all": parts}


def _range(field: str, limits: dict[str, Scalar], columns: Columns) -> Mapping[str, Scalar] | list[str]:
    texts = {name: as_text(limit) for name, limit in limits.items()}
    written = [limit for limit in limits.values() if isinstance(limit, str) and not _is_plain(limit)]
    dates = all(map(is_date, texts.values()))
    numbers = all(map(is_amount, texts.values())) and not (dates and written)
    if not (dates or numbers) or (comparison := columns.comparison(field)) == "typed":
        if not dates and (bad := [v for v in written if _LIKE_A_DATE.fullmatch(v) and not is_date(v)]):
            raise UsageError(
                f"The range on {field!r} has the limit {bad[0]!r}, which is no date. Correct it."
            )
        return by_amount.plain_limits(limits) if numbers and written else limits
    has_numbers = not all(isinstance(limit, str) for limit in limits.values())
    if numbers and not (written or has_numbers or dates):  # Digits that were given as text, such as "1.10".
        return limits

    if numbers and comparison == "tags" and columns.all_match(field, by_amount.PLAIN, by_amount.FORMATTED):
        return by_amount.plain_limits(limits) if written else limits
    if not numbers and (quick := by_date.plain_limits(texts)) and columns.all_match(field, *quick[1]):
        return quick[0]

    values = sorted(value for value in columns.values(field) if _DIGIT.search(value))
    # A year is both a date and a number, and so are the values that are years.
    dated = sum(is_date(value) and not (numbers and NUMBER.fullmatch(value)) for value in values)
    if dates and 2 * dated > len(values):
        return by_date.passing(field, texts, values)
    if numbers and any(map(is_amount, values)):
        passing = by_amount.passing(field, limits, values)
        is_numeric = comparison == "tags" and not any(isinstance(limit, str) for limit in limits.values())
        # A range is quicker than a long list.
        return limits if is_numeric and passing == by_amount.passing_as_stored(limits, values) else passing
    # As text, 2025-01 sorts rightly beside 2025-Q1, but not beside 31/01/2024.
    as_text_is_wrong = not all(map(_YEAR.match, (*written, *values))) if dates else "," in "".join(written)
    if values and (has_numbers or (written and as_text_is_wrong) or any(map(_LIKE_A_DATE.match, written))):
        raise UsageError(
            f"The range on {field!r} compares with {'a number' if numbers else 'a date'}, and the field has "
            f"values such as {values[-1]!r:.60}. Give a limit of their kind, or write them as 2025-01-31 or "
            "1300.25 and index them again."
        )
    return limits


def _is_plain(limit: str) -> bool:
    return bool(NUMBER.fullmatch(limit)) and not THOUSANDS.fullmatch(limit)
