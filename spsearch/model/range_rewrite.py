"""Makes a range compare what values mean, where a field holds dates or amounts as people write them.

A range is rewritten as one that the engine gets right, or else as the list of the values that pass it.
How to read 03/11/2025 or 1.300 shows only in the field's other values, so that is settled for each query,
and not when a document is stored.
"""

import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from typing import Generic, TypeVar

from spsearch.errors import UsageError
from spsearch.model.amounts import Amount, Mark, amount
from spsearch.model.columns import Columns
from spsearch.model.dates import DateOrder, Period, period
from spsearch.model.where import NUMBER, THOUSANDS, Limits, as_text
from spsearch.model.wording import counted

Convention = TypeVar("Convention")
Value = TypeVar("Value")

# Pairs of patterns for `Columns.all_match`: the values that an engine compares rightly by itself, and the
# usual ways in which a value is not one of those.
_DECIMALS = "[0-9]{0,2}|[0-9][0-9][1-9]|[0-9]{4}[0-9]*"  # Not those of 1.300, which may be in thousands.
_OTHER = r"[^0-9.eE+\-]"
_PLAIN_NUMBERS = (
    rf"[^0-9]*|[\-+]?(0\.[0-9]*|[0-9]*(\.({_DECIMALS}))?)([eE][\-+]?[0-9]+)?",
    rf".*([0-9].*{_OTHER}|{_OTHER}.*[0-9]|[0-9]\..*\.).*|[\-+]?[1-9][0-9]*\.[0-9]{{2}}0|.*[0-9]\-",
)
_DAY = r"[0-9]{4}\-[0-9]{2}\-[0-9]{2}"
_OTHER_DAYS = r"[^0-9].*[0-9].*|[0-9]{1,3}[^0-9].*|[0-9]{4}([^\-].*|\-([0-9]{2}\-)?[0-9]([^0-9].*)?)?"
_ISO_DAYS = f"[^0-9]*|{_DAY}([^0-9].*)?", _OTHER_DAYS
_ISO_TIMES = (
    rf"[^0-9]*|{_DAY}(T[0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}(\.[0-9]+)?Z?)?",
    rf"{_OTHER_DAYS}|{_DAY}([^T].*|T.*[+\-].*)",
)

_LIKE_A_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}|\d{4}([-/])\d\d?\2\d\d?")
# A server's date math, and what a script writes for a variable that has no value.
_NO_FIXED_VALUE = re.compile(r"now([-+/].*)?|.*\|\|.*|today|yesterday|.* ago|none|null|nat|undefined", re.I)
_YEAR = re.compile(r"\d{4}")
_DIGIT = re.compile(r"\d")
_COMPARE = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


@dataclass(frozen=True)
class _Notation(Generic[Convention, Value]):
    """Dates or amounts. Each can be written by two conventions, and a field's values show which it uses."""

    parse: Callable[[str, Convention], Value | None]
    conventions: tuple[Convention, Convention]

    def can_read(self, text: str) -> bool:
        return any(self.parse(text, each) for each in self.conventions)

    def is_ambiguous(self, text: str) -> bool:
        first, second = self.conventions
        return self.parse(text, first) != self.parse(text, second)

    def read(self, text: str, preferred: Convention) -> Value:
        """The text must be readable by at least one of the conventions."""
        return next(filter(None, (self.parse(text, each) for each in (preferred, *self.conventions))))

    def readings(self, values: Sequence[str]) -> dict[Convention, dict[str, Value]]:
        """Read the values by both conventions, or only by one that can read all the other can and more."""
        first, second = self.conventions
        by_first = {value: read for value in values if (read := self.parse(value, first))}
        by_second = {value: read for value in values if (read := self.parse(value, second))}
        if by_first.keys() > by_second.keys():
            return {first: by_first}
        if by_second.keys() > by_first.keys():
            return {second: by_second}
        return {first: by_second | by_first, second: by_first | by_second}


_DATES = _Notation[DateOrder, Period](period, ("day", "month"))
_AMOUNTS = _Notation[Mark, Amount](amount, (".", ","))


def rewrite_range(columns: Columns, field: str, limits: Limits) -> Limits | list[str]:
    """Return the range, or the list of values, that suits the values which the field has."""
    texts = {name: as_text(limit) for name, limit in limits.items()}
    strings = [limit for limit in limits.values() if isinstance(limit, str)]
    # The limits that are not plain numbers, such as 31/01/2025, $5 or 1.300.
    formatted = [limit for limit in strings if not NUMBER.fullmatch(limit) or THOUSANDS.fullmatch(limit)]
    has_number = len(strings) < len(limits)
    are_dates = all(map(_DATES.can_read, texts.values()))
    are_amounts = all(map(_AMOUNTS.can_read, texts.values())) and not (are_dates and formatted)
    as_numbers = _numbers(limits, ".") if are_amounts and formatted else limits

    # Other text compares as text, and a field that a server has mapped compares by its type.
    if not (are_dates or are_amounts) or (comparison := columns.comparison(field)) == "typed":
        for limit in formatted:
            if _LIKE_A_DATE.fullmatch(limit) and not _DATES.can_read(limit):
                raise UsageError(
                    f"The range on {field!r} has the limit {limit!r}, which is no date. Correct it."
                )
            if _NO_FIXED_VALUE.fullmatch(limit):
                _refuse_among_dates_and_numbers(columns, field, limit)
        return as_numbers
    if not (are_dates or formatted or has_number):  # Digits that were given as text, such as "1.10".
        return limits

    # The usual case: every value is plain, so the engine can compare them without our reading them all.
    if are_amounts and comparison == "tags" and columns.all_match(field, *_PLAIN_NUMBERS):
        return as_numbers
    if not are_amounts and (iso_limits := _iso_range(columns, field, texts)):
        return iso_limits

    values = sorted(value for value in columns.values(field) if _DIGIT.search(value))
    # A year is both a date and a number, and so are the values that are years.
    dated = sum(_DATES.can_read(value) and not (are_amounts and NUMBER.fullmatch(value)) for value in values)
    if are_dates and 2 * dated > len(values):
        return _passing_dates(field, texts, values)
    if are_amounts and any(map(_AMOUNTS.can_read, values)):
        passing = _passing_amounts(field, limits, values)
        if comparison == "tags" and not strings:  # A range is quicker than a long list, if it gives the same.
            numbers = _numbers(limits, ".")
            if passing == [
                each for each in values if NUMBER.fullmatch(each) and _within(float(each), numbers)
            ]:
                return limits
        return passing

    # The values are not of the limits' kind. As text, 2025-01 sorts rightly beside 2025-Q1, but not beside
    # 31/01/2024.
    sorts_wrongly = (
        not all(map(_YEAR.match, (*formatted, *values))) if are_dates else "," in "".join(formatted)
    )
    if values and (has_number or (formatted and sorts_wrongly) or any(map(_LIKE_A_DATE.match, formatted))):
        raise UsageError(
            f"The range on {field!r} compares with {'a number' if are_amounts else 'a date'}, and the field "
            f"has values such as {values[-1]!r:.60}. Give a limit of their kind, or write them as 2025-01-31 "
            "or 1300.25 and index them again."
        )
    return limits


def _refuse_among_dates_and_numbers(columns: Columns, field: str, limit: str) -> None:
    """Letters sort after digits, so as text every date and number is less than `now-30d` or `None`."""
    if columns.comparison(field) == "typed":  # The server reads the limit itself.
        return
    if any(NUMBER.fullmatch(value) or _DATES.can_read(value) for value in columns.values(field)):
        raise UsageError(
            f"The range on {field!r} has the limit {limit!r:.60}, and the field has dates or numbers. "
            "Give a fixed one, such as 2025-01-31 or 1300.25."
        )


def _iso_range(columns: Columns, field: str, limits: Mapping[str, str]) -> dict[str, str] | None:
    """Return a range of dates as one of ISO text, if the field's values sort rightly as text."""
    periods = _periods(limits, "day")
    if periods != _periods(limits, "month"):
        return None
    start, end = _span({name: each.in_utc() for name, each in periods.items()})
    edges = [edge for edge in (start, end) if edge not in (datetime.min, datetime.max)]
    if any(edge.microsecond for edge in edges):
        return None
    by_time = any(each.zone for each in periods.values()) or any(edge.time() != time() for edge in edges)
    if not columns.all_match(field, *(_ISO_TIMES if by_time else _ISO_DAYS)):
        return None
    low, high = (edge.isoformat().removesuffix("T00:00:00") for edge in (start, end))
    return {"gte": low, "lt": high}


def _passing_dates(field: str, limits: Mapping[str, str], values: Sequence[str]) -> list[str]:
    outcomes = []
    for order, dates in _DATES.readings(values).items():
        periods = _periods(limits, order)
        # A limit without a zone goes by the time as it is written.
        if any(each.zone for each in periods.values()):
            dates, periods = ({key: each.in_utc() for key, each in some.items()} for some in (dates, periods))
        start, end = _span(periods)
        after = {value for value, date in dates.items() if start <= date.start}
        outcomes.append({value for value in after if end == datetime.max or dates[value].start < end})
    if differing := outcomes[0] ^ outcomes[-1]:
        if value := min(filter(_DATES.is_ambiguous, differing), default=None):
            raise UsageError(
                f"The dates in {field!r} are ambiguous: nothing shows whether {value!r} has the day or the "
                "month first. Write them with the year first, as in 2025-01-31, and index them again."
            )
        limit = next(filter(_DATES.is_ambiguous, limits.values()))
        raise UsageError(
            f"The limit {limit!r} on {field!r} is ambiguous: it may have the day or the month first. "
            "Write it with the year first, as in 2025-01-31."
        )
    _warn_of_unread(field, values, dates, "a date")
    return sorted(outcomes[0])


def _periods(limits: Mapping[str, str], order: DateOrder) -> dict[str, Period]:
    return {name: _DATES.read(limit, order) for name, limit in limits.items()}


def _span(periods: Mapping[str, Period]) -> tuple[datetime, datetime]:
    """A limit stands for its whole day, month or year, so `<= 2025-01-31` includes that evening."""
    edges = {name: each.end if name in ("gt", "lte") else each.start for name, each in periods.items()}
    start = max((edge for name, edge in edges.items() if name.startswith("g")), default=datetime.min)
    return start, min((edge for name, edge in edges.items() if name.startswith("l")), default=datetime.max)


def _passing_amounts(field: str, limits: Limits, values: Sequence[str]) -> list[str]:
    outcomes = []
    for mark, read in _AMOUNTS.readings(values).items():
        amounts, numbers = _of_one_unit(field, read), _numbers(limits, mark)
        outcomes.append({value for value, each in amounts.items() if _within(each.value, numbers)})
    if differing := outcomes[0] ^ outcomes[-1]:
        example = min(filter(_AMOUNTS.is_ambiguous, differing), default=None)
        example = example or next(limit for limit in limits.values() if isinstance(limit, str))
        number = _AMOUNTS.read(example, ".").value
        warnings.warn(
            f"The range on {field!r} is ambiguous: nothing shows whether the decimal mark is a point or a "
            f"comma. Taking it for a point, which makes {example!r} {number:.15g}. "
            "Write numbers without thousands marks if that is wrong.",
            stacklevel=2,
        )
    _warn_of_unread(field, values, amounts, "a number")
    return sorted(outcomes[0])


def _numbers(limits: Limits, mark: Mark) -> dict[str, float]:
    return {
        name: _AMOUNTS.read(limit, mark).value if isinstance(limit, str) else float(limit)
        for name, limit in limits.items()
    }


def _within(value: float, limits: Mapping[str, float]) -> bool:
    return all(_COMPARE[name](value, limit) for name, limit in limits.items())


def _of_one_unit(field: str, amounts: dict[str, Amount]) -> dict[str, Amount]:
    """Among bare numbers, $12 is kept as 12. 12k is left out, since its unit may change its size."""
    if any(not each.unit for each in amounts.values()):
        amounts = {value: each for value, each in amounts.items() if not each.unit or each.is_money}
    examples = {each.unit: value for value, each in amounts.items() if each.unit}
    if len(examples) > 1:
        first, second, *_ = examples.values()
        raise UsageError(
            f"The values of {field!r} have different units, as in {first!r} and {second!r}, so a range "
            "cannot compare them. Convert them to one, and index them again."
        )
    return amounts


def _warn_of_unread(field: str, values: Sequence[str], read: Mapping[str, object], kind: str) -> None:
    if unread := [value for value in values if value not in read]:
        warnings.warn(
            f"The range on {field!r} leaves out {counted(len(unread), 'value')} "
            f"that cannot be read as {kind}, such as {unread[0]!r:.60}.",
            stacklevel=2,
        )
