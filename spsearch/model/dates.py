"""Dates as trackers, spreadsheets and APIs write them."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from functools import cache
from typing import Literal, NamedTuple

DateOrder = Literal["day", "month"]
"""Which comes first in a date such as 03/11/2025."""

# How each month's name starts, in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = [
    "jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt out ott", "nov", "dec dez déc dic",
]  # fmt: skip
_MONTH = {start: number for number, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_TIME = (
    r"(?:(?:t|,? (?:at |@ |- )?)(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
    r"(?: ?\(?(?P<zone>(?:z|utc|gmt)|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)\)?)?(?: \(?[a-z]{3,4}\)?)?)?"
)
_FORMS = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[日/.]?",
    r"(?P<first>\d\d?)(?P<mark>[-/])(?P<other>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
    r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
    rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?(?:[-/ ]| de ){_NAME},?"
    rf"(?:[-/ ]| de )(?P<year>\d{{4}}|\d\d)",
    rf"{_WEEKDAY}{_NAME} (?:(?P<day>\d\d?)(?:st|nd|rd|th)?,? )?(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ](?P<day>\d\d?)|-[a-z]{{3}})?",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>[12]\d{3})(?:[-/](?P<month>\d\d))?/{0,3}",
)
_SERIAL = re.compile(r"[2-6]\d{4}(?:\.\d+)?", re.ASCII)  # A spreadsheet's days, from 1954 to 2091.
_EPOCH_TIME = re.compile(r"(\d{10}|\d{12,13})(?:\.\d+)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d) (\d\d:\d\d:\d\d)(?: ([\w+-]+))? (\d{4})\b")  # From date, git and Java.


class Period(NamedTuple):
    """All the time that a date stands for: a day, unless it is written more or less finely."""

    start: datetime
    end: datetime
    zone: timezone | None

    def in_utc(self) -> "Period":
        offset = self.zone.utcoffset(None) if self.zone else timedelta()
        return Period(_shifted(self.start, -offset), _shifted(self.end, -offset), UTC)


def period(text: str, order: DateOrder) -> Period | None:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if since := _EPOCH_TIME.fullmatch(text):  # In seconds, or in milliseconds as from pandas.
        start = datetime(1970, 1, 1) + timedelta(seconds=float(text) / (1 if len(since[1]) == 10 else 1000))
        return Period(start, start + timedelta(milliseconds=1), UTC)
    if _SERIAL.fullmatch(text):
        start = datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86_400))
        return Period(start, start + (timedelta(seconds=1) if "." in text else timedelta(days=1)), None)
    text = _YEAR_LAST.sub(r"\1 \4 \2 \3", text).replace("  ", " ").strip()
    for form in _compiled_forms():
        if found := form.fullmatch(text):
            try:
                return _period({name: part for name, part in found.groupdict().items() if part}, order)
            except (ValueError, KeyError, OverflowError):
                continue
    return None


@cache
def _compiled_forms() -> list[re.Pattern[str]]:
    """Compiling them takes several milliseconds, which a command that reads no date should not wait for."""
    return [re.compile(form + _TIME) for form in _FORMS]


def _period(parts: dict[str, str], order: DateOrder) -> Period:
    if "first" in parts:
        parts |= {order: parts["first"], "month" if order == "day" else "day": parts["other"]}
    if name := parts.get("name"):
        parts["month"] = str(_MONTH.get(name[:4]) or _MONTH[name[:3]])
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000  # As strptime has it.
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    month, day = (int(parts.get(name, 1)) for name in ("month", "day"))
    minute, second = (int(parts.get(name, 0)) for name in ("minute", "second"))
    start = datetime(year, month, day, hour, minute, second, int(parts.get("fraction", "").ljust(6, "0")[:6]))
    units = {"fraction": "microseconds", "second": "seconds", "minute": "minutes", "day": "days"}
    if unit := next((unit for part, unit in units.items() if part in parts), None):
        end = _shifted(start, timedelta(**{unit: 1}))
    elif "month" in parts:
        end = datetime(year + month // 12, month % 12 + 1, 1)
    else:
        end = datetime(year + 1, 1, 1)
    return Period(start, end, _zone(parts.get("zone")))


def _shifted(moment: datetime, by: timedelta) -> datetime:
    """Stop at the ends of the calendar, since databases write the years 1 and 9999 for "no date"."""
    try:
        return moment + by
    except OverflowError:
        return datetime.max if by > timedelta() else datetime.min


def _zone(text: str | None) -> timezone | None:
    if text is None:
        return None
    if not (found := re.search(r"([+-])(\d\d?):?(\d\d)?$", text)):
        return UTC
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(offset if found[1] == "+" else -offset)
