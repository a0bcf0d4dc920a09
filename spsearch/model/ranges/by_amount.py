"""A range of numbers, over values that may have thousands marks, a decimal comma, a currency or a unit."""

import operator
import warnings
from collections.abc import Mapping, Sequence

from spsearch.errors import UsageError
from spsearch.model.ranges.amounts import MARKS, Amount, amount
from spsearch.model.ranges.readings import either, evident, mention_unread
from spsearch.model.where import NUMBER, Scalar

_DECIMALS = "[0-9]{0,2}|[0-9][0-9][1-9]|[0-9]{4}[0-9]*"
PLAIN = rf"[^0-9]*|[\-+]?(0\.[0-9]*|[0-9]*(\.({_DECIMALS}))?)([eE][\-+]?[0-9]+)?"
"""The values that an engine reads rightly itself. 1.300 is not one, since it may be in thousands."""
_OTHER = r"[^0-9.eE+\-]"
FORMATTED = rf".*([0-9].*{_OTHER}|{_OTHER}.*[0-9]|[0-9]\..*\.).*|[\-+]?[1-9][0-9]*\.[0-9]{{2}}0|.*[0-9]\-"
"""The usual ways in which an amount is not plain."""

_COMPARE = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def plain_limits(limits: Mapping[str, Scalar]) -> dict[str, float]:
    return _limits(limits, 0)


def passing(field: str, limits: Mapping[str, Scalar], values: Sequence[str]) -> list[str]:
    readings = [{value: amount(value, mark) for value in values} for mark in MARKS]
    outcomes = []
    for mark in evident(readings):
        amounts, numbers = _of_one_unit(field, either(readings, mark)), _limits(limits, mark)
        outcomes.append(
            [value for value in values if value in amounts and _within(amounts[value].value, numbers)]
        )
    if differing := sorted(set(outcomes[0]) ^ set(outcomes[-1])):
        example = next((value for value in differing if readings[0][value] != readings[1][value]), None)
        example = example or next(limit for limit in limits.values() if isinstance(limit, str))
        warnings.warn(
            f"The range on {field!r} is ambiguous: nothing shows whether the decimal mark is a point or a "
            f"comma. Taking it for a point, which makes {example!r} {_limits({'': example}, 0)['']:.15g}. "
            "Write numbers without thousands marks if that is wrong.",
            stacklevel=2,
        )
    mention_unread(field, values, amounts, "a number")
    return outcomes[0]


def passing_as_stored(limits: Mapping[str, Scalar], values: Sequence[str]) -> list[str]:
    numbers = {name: float(limit) for name, limit in limits.items()}
    return [value for value in values if NUMBER.fullmatch(value) and _within(float(value), numbers)]


def _within(value: float, limits: Mapping[str, float]) -> bool:
    return all(_COMPARE[name](value, limit) for name, limit in limits.items())


def _limits(limits: Mapping[str, Scalar], preferred: int) -> dict[str, float]:
    texts = {name: limit for name, limit in limits.items() if isinstance(limit, str)}
    read = either([{name: amount(text, mark) for name, text in texts.items()} for mark in MARKS], preferred)
    return {name: read[name].value if name in texts else float(limit) for name, limit in limits.items()}


def _of_one_unit(field: str, amounts: dict[str, Amount]) -> dict[str, Amount]:
    """Beside bare numbers, a currency says nothing of size. Another unit may, as k does in 12k."""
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
