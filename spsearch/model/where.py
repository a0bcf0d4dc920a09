"""Filters on fields, with one meaning on both engines.

Each value of a document becomes a tag, a string that holds its path and its value and sorts as the
value does. A condition is then a set of tags or a range of them. Any number of field names and any mix
of types fit in one keyword field on a server, or one column in SQLite.
"""

import datetime
import math
import re
import struct
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xxhash

from spsearch.errors import UsageError
from spsearch.model.documents import Document, only

Scalar = str | int | float | bool
Limits = Mapping[str, Scalar]
"""A range, such as `{"gte": 2020, "lt": 2025}`."""
RangeRewriter = Callable[[str, Limits], Limits | list[str]]
"""Given a field and a range, returns the range or the list of values that takes its place."""

FILTER_ADVICE = "Check its names and values. A document that lacks a field passes only !=, as in draft!=true."
OPERATORS = ("gt", "gte", "lt", "lte")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}", re.ASCII)
"""A number such as 1.300, which is over a thousand where the decimal mark is a comma."""
# Longer paths and values end in a hash. That keeps a tag far below a server's 32,766 bytes a term.
_MAX_LENGTH = 200
_MIN_EMBEDDING = 64  # An array of this many floats is taken for an embedding.
# What follows the path, and says which kind of value comes next.
_TEXT, _NUMERIC = "\x1f=", "\x1f#"


@dataclass(frozen=True, slots=True)
class OneOf:
    """Some value of the field equals one of these."""

    field: str
    values: tuple[Scalar, ...]

    def tags(self) -> list[str]:
        return [_text_tag(self.field, value) for given in self.values for value in _equivalents(given)]


@dataclass(frozen=True, slots=True)
class NoneOf:
    """No value of the field equals one of these. A document that lacks the field passes."""

    field: str
    values: tuple[Scalar, ...]

    @property
    def excluded(self) -> OneOf:
        return OneOf(self.field, self.values)


@dataclass(frozen=True, slots=True)
class Range:
    """Some value of the field is within the limits: by number if they are numbers, else as text."""

    field: str
    limits: tuple[tuple[str, Scalar], ...]

    def tag_range(self) -> tuple[str, str]:
        """Return `low` and `high` such that a tag matches when `low <= tag < high`."""
        numeric = any(not isinstance(value, str) for _, value in self.limits)
        low = _shorten(self.field) + (_NUMERIC if numeric else _TEXT)
        high = low[:-1] + chr(ord(low[-1]) + 1)
        for operator, value in self.limits:
            tag = _number_tag(self.field, float(value)) if numeric else _text_tag(self.field, value)
            edge = tag + "\x01" if operator in ("gt", "lte") else tag  # Sorts just after the tag.
            low, high = (max(low, edge), high) if operator.startswith("g") else (low, min(high, edge))
        return low, high


Condition = OneOf | NoneOf | Range


def conditions(
    where: Mapping[str, Any] | None, rewrite: RangeRewriter | None = None
) -> tuple[Condition, ...]:
    """Parse `{"section": "sport", "lang": ["en", "de"], "year": {"gte": 2020}, "draft": {"not": True}}`.

    `{"all": [...]}` lists several conditions on one field.
    """
    if where is None:
        return ()
    if not isinstance(where, Mapping) or not all(isinstance(field, str) for field in where):
        raise UsageError(f"where is {where!r:.60}. Give a mapping such as {{'section': 'sport'}}.")
    return tuple(each for field, wanted in where.items() for each in _conditions(field, wanted, rewrite))


def predicate(where: Sequence[Condition], text_fields: Sequence[str] = ()) -> Callable[[Document], bool]:
    """Return a function that tests a document as an engine would."""
    tests, fields = [_test(condition) for condition in where], [condition.field for condition in where]

    def passes(document: Document) -> bool:
        tags = tags_of(only(document, fields), text_fields)
        return all(test(tags) for test in tests)

    return passes


def any_value(field: str) -> Range:
    """A range with no limits passes the documents that have the field, by its tags and on a server alike."""
    return Range(field, ())


def tags_of(document: Mapping[str, Any], text_fields: Sequence[str]) -> list[str]:
    """Return the distinct tags of a document. A string that spells a number is a number too, as in CSV."""
    tags: dict[str, None] = {}
    for path, value in filterable_values(document, text_fields):
        tags[_text_tag(path, value)] = None
        if NUMBER.fullmatch(value) if isinstance(value, str) else not isinstance(value, bool):
            tags[_number_tag(path, float(value))] = None
    return list(tags)


def filterable_values(document: Mapping[str, Any], skipped: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Yield the path and value of every scalar that a condition can match, outside the `skipped` fields."""
    return _leaves(document.items(), "", skipped)


def _leaves(items: Iterable[tuple[str, Any]], prefix: str, skip: Sequence[str]) -> Iterator[tuple[str, Any]]:
    for name, value in items:
        path = prefix + name
        if value is None or path in skip:
            continue
        if isinstance(value, dict):
            yield from _leaves(value.items(), path + ".", skip)
        elif isinstance(value, list):
            if not _is_embedding(value):
                yield from _leaves(((name, element) for element in value), prefix, skip)
        else:
            yield path, value


def _is_embedding(values: list[Any]) -> bool:
    """Nobody filters by an embedding, and its tags would take more room than all the rest of a document."""
    return len(values) >= _MIN_EMBEDDING and all(type(value) is float for value in values[:_MIN_EMBEDDING])


def _test(condition: Condition) -> Callable[[list[str]], bool]:
    if isinstance(condition, NoneOf):
        return frozenset(condition.excluded.tags()).isdisjoint
    if isinstance(condition, OneOf):
        wanted = frozenset(condition.tags())
        return lambda tags: not wanted.isdisjoint(tags)
    low, high = condition.tag_range()
    return lambda tags: any(low <= tag < high for tag in tags)


def _conditions(field: str, wanted: Any, rewrite: RangeRewriter | None = None) -> Iterator[Condition]:
    if not isinstance(wanted, Mapping):
        yield OneOf(field, _scalars(field, wanted))
        return
    parts = wanted.get("all", ())
    if not wanted or not set(wanted) <= {*OPERATORS, "not", "all"} or not isinstance(parts, list | tuple):
        raise UsageError(
            f"The condition on {field!r} is {wanted!r:.60}. "
            "Use the keys gt, gte, lt, lte and not, or all with a list of conditions."
        )
    for part in parts:
        yield from _conditions(field, part, rewrite)
    if "not" in wanted:
        yield NoneOf(field, _scalars(field, wanted["not"]))
    limits = {name: _as_limit(field, value) for name, value in wanted.items() if name in OPERATORS}
    if limits and rewrite:
        yield from _conditions(field, rewrite(field, limits))
        return
    if len({isinstance(value, str) for value in limits.values()}) > 1:
        raise UsageError(f"The range on {field!r} mixes text and numbers. Give both limits as one kind.")
    for strict in ("gt", "lt"):  # Given both gt and gte in one range, a server would heed only one.
        if strict in limits and f"{strict}e" in limits:
            yield Range(field, ((strict, limits.pop(strict)),))
    if limits:
        yield Range(field, tuple(limits.items()))


def _equivalents(value: Scalar) -> Sequence[Scalar]:
    """JSON writes true, pandas True, and a spreadsheet TRUE. The number 4.0 has the tag of 4."""
    text = as_text(value).lower()
    if text.endswith(".0") and NUMBER.fullmatch(text):
        return value, text.removesuffix(".0")
    return (text, text.title(), text.upper()) if text in ("true", "false") else (value,)


def _scalars(field: str, given: Any) -> tuple[Scalar, ...]:
    values = given if isinstance(given, list | tuple | set | frozenset) else [given]
    return tuple(_as_scalar(field, value) for value in values)


def _as_scalar(field: str, value: Any) -> Scalar:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if getattr(value, "shape", None) == ():  # A NumPy scalar.
        value = value.item()
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise UsageError(f"{field!r} cannot be compared with {value!r:.60}. Give text, a number or a boolean.")


def _as_limit(field: str, value: Any) -> Scalar:
    limit = _as_scalar(field, value)
    if isinstance(limit, int) and abs(limit) > sys.float_info.max:
        raise UsageError(f"The limit on {field!r} is too large to compare with. Give a smaller number.")
    return limit


def as_text(value: Scalar) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _text_tag(path: str, value: Scalar) -> str:
    return _shorten(path) + _TEXT + _shorten(value if type(value) is str else as_text(value))


def _number_tag(path: str, value: float) -> str:
    # IEEE 754 bits sort as the numbers do once negatives are inverted and positives get the top bit.
    (bits,) = struct.unpack(">Q", struct.pack(">d", value + 0.0))
    return f"{_shorten(path)}{_NUMERIC}{bits ^ (2**64 - 1 if bits >> 63 else 2**63):016x}"


def _shorten(text: str) -> str:
    if len(text) <= _MAX_LENGTH:
        return text
    return text[:_MAX_LENGTH] + xxhash.xxh3_128_hexdigest(text.encode(errors="surrogatepass"))
