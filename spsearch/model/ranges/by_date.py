"""A range of dates. A limit stands for its whole day, month or year, so `<= 2025-01-31` has that evening."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time

from spsearch.errors import UsageError
from spsearch.model.dates import ORDERS, Period, period
from spsearch.model.ranges.readings import either, evident, mention_unread

# The values that sort as text in the order of their days, and of their times.
_DAY = r"[0-9]{4}\-[0-9]{2}\-[0-9]{2}"
_DAYS = f"[^0-9]*|{_DAY}([^0-9].*)?"
_TIMES = rf"[^0-9]*|{_DAY}(T[0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}(\.[0-9]+)?Z?)?"
# The usual ways in which a date is not one of those.
_OTHER_DAYS = r"[^0-9].*[0-9].*|[0-9]{1,3}[^0-9].*|[0-9]{4}([^\-].*|\-([0-9]{2}\-)?[0-9]([^0-9].*)?)?"
_OTHER_TIMES = rf"{_OTHER_DAYS}|{_DAY}([^T].*|T.*[+\-].*)"


def plain_limits(limits: Mapping[str, str]) -> tuple[dict[str, str], tuple[str, str]] | None:
    """Return the range as one of ISO text, and patterns of the values for which that is right and wrong."""
    first, second = (_periods(limits, order) for order in range(2))
    if first != second:
        return None
    zoned = any(each.zone for each in first.values())
    start, end = _span({name: each.in_utc() for name, each in first.items()})
    edges = [edge for edge in (start, end) if edge not in (datetime.min, datetime.max)]
    if any(edge.microsecond for edge in edges):
        return None
    low, high = (edge.isoformat().removesuffix("T00:00:00") for edge in (start, end))
    by_time = zoned or any(edge.time() != time() for edge in edges)
    return {"gte": low, "lt": high}, (_TIMES, _OTHER_TIMES) if by_time else (_DAYS, _OTHER_DAYS)


def passing(field: str, limits: Mapping[str, str], values: Sequence[str]) -> list[str]:
    readings = [{value: period(value, order) for value in values} for order in ORDERS]
    outcomes = []
    for order in evident(readings):
        dates, periods = either(readings, order), _periods(limits, order)
        # A limit without a zone goes by the time as it is written.
        if any(each.zone for each in periods.values()):
            dates, periods = ({key: each.in_utc() for key, each in some.items()} for some in (dates, periods))
        start, end = _span(periods)
        after = [value for value in values if value in dates and start <= dates[value].start]
        outcomes.append([value for value in after if end == datetime.max or dates[value].start < end])
    if outcomes[0] != outcomes[-1]:
        raise UsageError(_unclear(field, limits, readings, set(outcomes[0]) ^ set(outcomes[1])))
    mention_unread(field, values, dates, "a date")
    return outcomes[0]


def _periods(limits: Mapping[str, str], preferred: int) -> dict[str, Period]:
    return either(
        [{name: period(limit, order) for name, limit in limits.items()} for order in ORDERS], preferred
    )


def _span(periods: Mapping[str, Period]) -> tuple[datetime, datetime]:
    edges = {name: each.end if name in ("gt", "lte") else each.start for name, each in periods.items()}
    start = max((edge for name, edge in edges.items() if name.startswith("g")), default=datetime.min)
    return start, min((edge for name, edge in edges.items() if name.startswith("l")), default=datetime.max)


def _unclear(
    field: str,
    limits: Mapping[str, str],
    readings: Sequence[Mapping[str, Period | None]],
    differing: set[str],
) -> str:
    if twofold := [value for value in sorted(differing) if readings[0][value] != readings[1][value]]:
        return (
            f"The dates in {field!r} are ambiguous: nothing shows whether {twofold[0]!r} has the day or the "
            "month first. Write them with the year first, as in 2025-01-31, and index them again."
        )
    limit = next(limit for limit in limits.values() if len({period(limit, order) for order in ORDERS}) > 1)
    return (
        f"The limit {limit!r} on {field!r} is ambiguous: it may have the day or the month first. "
        "Write it with the year first, as in 2025-01-31."
    )
