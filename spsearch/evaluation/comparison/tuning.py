"""Gives the server's queries their best settings, and tunes `more_like_this` by coordinate ascent."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from spsearch.evaluation.comparison.builtin_queries import BuiltinQuery, MoreLikeThis, Parameters, WholeText
from spsearch.evaluation.comparison.cluster_index import ClusterIndex, DirectIndex

Quality = Callable[[BuiltinQuery], float]
"""How well a query does on examples that are not reported."""

DEFAULTS: Parameters = {
    "max_query_terms": 25,
    "min_term_freq": 2,
    "min_doc_freq": 5,
    "max_doc_freq": 2**31 - 1,
    "minimum_should_match": "30%",
    "boost_terms": 0,
}
_NO_THRESHOLDS: Parameters = {"min_term_freq": 1, "min_doc_freq": 1, "minimum_should_match": "0%"}
LOOSENED: Parameters = {"max_query_terms": 50, **_NO_THRESHOLDS, "boost_terms": 1}


def builtin_rivals(server: ClusterIndex, quality: Quality | None) -> dict[str, BuiltinQuery]:
    """Each has the index's field weights, unless it does better without them."""

    def best_weighting(make: Callable[..., BuiltinQuery]) -> BuiltinQuery:
        if quality and server.settings.weights:
            return max(make(weighted=True), make(weighted=False), key=quality)
        return make(weighted=bool(server.settings.weights))

    default = best_weighting(partial(MoreLikeThis, server, {}))
    loosened = best_weighting(partial(MoreLikeThis, server, _loosened(server.most_terms)))
    tuned = partial(MoreLikeThis, server, weighted=loosened.weighted)
    parameters = all_terms(server.most_terms)
    if quality:
        parameters = tune(lambda tried: quality(tuned(tried)), server.most_terms, len(server.index))
    rivals = {"mlt-default": default, "mlt-loosened": loosened, "mlt-tuned": tuned(parameters)}
    if isinstance(server, DirectIndex):
        rivals["bm25"] = best_weighting(partial(WholeText, server))
    return rivals


def all_terms(most_terms: int) -> Parameters:
    """Lift the cap on terms and every threshold."""
    return {**DEFAULTS, "max_query_terms": most_terms, **_NO_THRESHOLDS}


def tune(quality: Callable[[Parameters], float], most_terms: int, documents: int) -> Parameters:
    """Start from the best of three settings, and change one parameter at a time, twice over."""
    choices: Mapping[str, Sequence[Any]] = {
        "boost_terms": (0, 1),
        "max_query_terms": [n for n in (12, 25, 50, 100, 250) if n < most_terms] + [most_terms],
        "min_term_freq": (1, 2),
        "minimum_should_match": ("0%", "10%", "30%"),
        "min_doc_freq": (1, 2, 5),
        "max_doc_freq": (DEFAULTS["max_doc_freq"], documents // 2 + 1, documents // 10 + 1),
    }
    tried: dict[tuple[Any, ...], float] = {}

    def cached_quality(parameters: Parameters) -> float:
        key = tuple(parameters.values())
        if key not in tried:
            tried[key] = quality(parameters)
        return tried[key]

    best = max(all_terms(most_terms), {**DEFAULTS, **_loosened(most_terms)}, DEFAULTS, key=cached_quality)
    for name in [*choices] * 2:
        best = max([best, *({**best, name: value} for value in choices[name])], key=cached_quality)
    return best


def _loosened(most_terms: int) -> Parameters:
    return {**LOOSENED, "max_query_terms": min(LOOSENED["max_query_terms"], most_terms)}
