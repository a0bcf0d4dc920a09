"""Tells the highlighter which words to mark, since what stands in a clause's place names none."""

from collections.abc import Iterable, Sequence

from spsearch.bridge.mlt.clauses import copy_for_reuse
from spsearch.cluster.wire import Json
from spsearch.model.statistics import Statistics

_MAX_MARKS = 256  # Terms times fields, well within the server's 1,024 clauses.
_COMMON = 0.1  # Terms in a larger share of the documents would light up most of a text.
_FEW = 10  # Documents. In a tiny index no term is common.


def mark(body: Json, fields: Sequence[str], of_clauses: Iterable[Statistics]) -> None:
    """The statistics of the clauses' terms are read only if needed. The clauses must still be in the body."""
    highlight = body.get("highlight")
    if not isinstance(highlight, dict) or "highlight_query" in highlight:
        return
    if not (statistics := list(of_clauses)):
        return
    max_frequency = max(_COMMON * statistics[0].documents, _FEW)
    frequency = {term: found.documents for each in statistics for term, found in each.histograms.items()}
    # A term of only one document comes last, since that document is most likely the example.
    ranked = sorted(frequency, key=lambda term: (frequency[term] == 1, frequency[term], term))
    # If every term is common, the rarest still tell why a document is a hit.
    terms = [term for term in ranked if frequency[term] <= max_frequency] or ranked[:_FEW]
    marks = [{"term": {field: term}} for term in terms for field in fields][:_MAX_MARKS]
    other_words = copy_for_reuse(body["query"], keep_clauses=False)
    highlight["highlight_query"] = {"bool": {"should": [*marks, other_words]}}
