"""The last stage: one page of the ranked matches becomes hits, each with its similarity and explanation."""

from collections.abc import Container, Sequence
from dataclasses import replace
from math import fsum

from spsearch.measure.similarity import similarity
from spsearch.model.documents import only
from spsearch.model.results import Hit, Result
from spsearch.model.search import Match, Search, TopDocs
from spsearch.model.statistics import Statistics
from spsearch.ranking.measures import Measure


def page(measure: Measure, search: Search, top: TopDocs, offset: int, fields: Sequence[str] | None) -> Result:
    """Return the matches from `offset` on. With `fields`, their documents have only those."""
    matches, unknown_terms = top.matches[offset:], None
    hits = [
        Hit(
            match.id,
            match.score,
            similarity(match.closeness, search.examples, match.vector),
            match.document if fields is None else only(match.document, fields),
        )
        for match in matches
    ]
    if search.explain and (statistics := top.statistics):
        hits = [_explained(*each, measure, search, statistics) for each in zip(hits, matches, strict=True)]
        unknown_terms = _terms_outside(search, statistics.histograms)
    reason = None if hits else _why_none(search, len(top.matches), offset)
    return Result(tuple(hits), top.exact, reason, tuple(top.warnings), unknown_terms)


def _explained(hit: Hit, match: Match, measure: Measure, search: Search, statistics: Statistics) -> Hit:
    vector = match.vector or {}
    parts = measure.explain_terms(statistics, search.examples, vector)
    if total := fsum(part.share for part in parts):
        parts = [replace(part, share=part.share * hit.score / total) for part in parts]
    parts.sort(key=lambda part: (-part.share, part.term, part.example))
    return replace(
        hit,
        explanation=match.parts or tuple(parts),
        unmatched=_terms_outside(search, vector),
        matched=tuple(dict.fromkeys(part.term for part in parts)),
    )


def _terms_outside(search: Search, known: Container[str]) -> tuple[str, ...]:
    return tuple(sorted({term for example in search.examples for term in example if term not in known}))


def _why_none(search: Search, found: int, offset: int) -> str:
    if found:
        return f"There are {found} hits, and the offset is {offset}."
    which = "No other document" + (" that passes the filters" if search.where or search.filter else "")
    if search.min_similarity:
        return f"{which} has a similarity of {search.min_similarity:g} or more."
    return f"{which} shares a term with the example."
