"""How scores are rounded, so that every engine gives the same ones."""

from typing import Any, TypeVar

Number = TypeVar("Number", bound=Any)

ROUNDING = 2.0**-36
"""A relative margin that covers `round_score` and any order of summation. Bounds are widened by it."""


def round_score(value: Number) -> Number:
    """Round to 41 bits (Veltkamp's split), about 12 digits. It takes a number or an array.

    Scores that are equal on paper, such as ln 2 + ln 3 and ln 6, can differ in their last bits, and
    differently on each engine. Rounded, they tie, and ties go by id.
    """
    scaled = value * 4097.0
    rounded: Number = scaled - (scaled - value)
    return rounded
