"""Tunes `more_like_this` as its owner would, if they had the patience."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

Parameters = Mapping[str, Any]

DEFAULTS: Parameters = {
    "max_query_terms": 25,
    "min_term_freq": 2,
    "min_doc_freq": 5,
    "max_doc_freq": 2**31 - 1,
    "minimum_should_match": "30%",
    "boost_terms": 0,
}


def all_terms(most_terms: int) -> Parameters:
    """Lift the cap on terms and every threshold."""
    lifted = {"min_term_freq": 1, "min_doc_freq": 1, "minimum_should_match": "0%"}
    return {**DEFAULTS, "max_query_terms": most_terms, **lifted}


def tune(quality: Callable[[Parameters], float], most_terms: int, documents: int) -> Parameters:
    """Start from the better of the defaults and all terms, and change one parameter at a time, twice over."""
    choices: Mapping[str, Sequence[Any]] = {
        "boost_terms": (0, 1),
        "max_query_terms": [n for n in (12, 25, 50, 100, 250) if n < most_terms] + [most_terms],
        "min_term_freq": (1, 2),
        "minimum_should_match": ("0%", "10%", "30%"),
        "min_doc_freq": (1, 2, 5),
        "max_doc_freq": (DEFAULTS["max_doc_freq"], documents // 2 + 1, documents // 10 + 1),
    }
    tried: dict[tuple[Any, ...], float] = {}

    def measured(parameters: Parameters) -> float:
        key = tuple(parameters.values())
        if key not in tried:
            tried[key] = quality(parameters)
        return tried[key]

    best = max(all_terms(most_terms), DEFAULTS, key=measured)
    for name in [*choices] * 2:
        best = max([best, *({**best, name: value} for value in choices[name])], key=measured)
    return best
