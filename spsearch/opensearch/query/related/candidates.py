"""Asks the server for the documents that probably have the highest cosines with a query.

The server adds up the weights of the rarer shared terms, and divides by the root of the document's size.
A script then estimates the cosine of the best few hundred from their counts.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from spsearch.cluster.clauses import any_of
from spsearch.cluster.wire import Json
from spsearch.model.search import Search
from spsearch.opensearch.query import script
from spsearch.opensearch.query.bound import MOST_TERMS
from spsearch.opensearch.query.cache import Term
from spsearch.opensearch.query.plan import CHEAP_POSTINGS, MAX_DEPTH, passing, restricted
from spsearch.opensearch.storage.own_fields import SIZE, only_vectors
from spsearch.opensearch.storage.resources import painless
from spsearch.opensearch.storage.view import View

_POSTINGS = 1.2  # The budget for each document in the index. On arXiv, twice as many find 0.4% more.
_RESCORED = 5  # Documents that the script reads for each candidate.
_BY_SIZE = {"source": f"_score / Math.sqrt(doc['{SIZE}'].value + 1)"}


class QueryTerm(NamedTuple):
    term: Term
    idf: float
    weight: float
    """The term's weight in the mean of the examples' unit vectors."""


def scan(view: View, search: Search, terms: Mapping[str, QueryTerm]) -> Iterator[list[Json]]:
    """Yield every document that shares a term, with its vector, a page at a time."""
    query = restricted({"bool": {"must": _any_term(view, terms)}}, passing(view, search), search)
    return view.cluster.pages(view.index, {"query": query, "sort": [view.id_field], **only_vectors(view)})


def best(
    view: View, search: Search, terms: Mapping[str, QueryTerm], usual_idf: float, size: int
) -> list[Json]:
    """Return up to `size` hits, with their vectors. If there are fewer, no other document matches."""
    clauses, known = passing(view, search), [each for each in terms.values() if each.term.documents]
    by_key = sorted(known, key=lambda each: each.term.key)
    params = script.lookup([each.term.key for each in by_key]) | {
        "weights": [each.weight * each.idf for each in by_key],
        "squares": [each.idf**2 for each in by_key],
        "usual": usual_idf**2,
    }
    cosine = {"source": painless("vector", "lookup", "cosine"), "params": params}
    rescore = {
        "rescore_query": {"script_score": {"query": {"match_all": {}}, "script": cosine}},
        "query_weight": 0,
    }
    rescorer = {"window_size": min(_RESCORED * size, MAX_DEPTH), "query": rescore}

    def ask(parts: Json) -> list[Json]:
        query = {"script_score": {"query": restricted({"bool": parts}, clauses, search), "script": _BY_SIZE}}
        body = {
            "query": query,
            "rescore": rescorer,
            "size": size,
            "track_total_hits": False,
            **only_vectors(view),
        }
        hits: list[Json] = view.cluster.search(view.index, body)["hits"]["hits"]
        return hits

    should = [
        {
            "constant_score": {
                "filter": {"term": {view.terms_field: each.term.token}},
                "boost": each.weight * each.idf,
            }
        }
        for each in _selected(known, view.state.totals.documents, in_the_index=bool(search.exclude))
    ]
    hits = ask({"should": should}) if should else []
    if len(hits) == size or len(should) == len(terms):
        return hits
    return ask({"should": should, "filter": _any_term(view, terms)})


def _any_term(view: View, terms: Mapping[str, QueryTerm]) -> Json:
    return any_of(view.terms_field, [each.term.token for each in terms.values()])


def _selected(terms: list[QueryTerm], n: int, *, in_the_index: bool) -> list[QueryTerm]:
    """Return the terms with the most weight for each posting, within a budget of postings."""
    if len(terms) > MOST_TERMS:
        shared = [each for each in terms if each.term.documents > in_the_index]
        terms = sorted(shared, key=lambda each: -each.weight * each.idf)[:MOST_TERMS]
    budget, kept = max(_POSTINGS * n, CHEAP_POSTINGS), list[QueryTerm]()
    for each in sorted(terms, key=lambda each: -each.weight * each.idf / each.term.documents):
        budget -= each.term.documents
        if budget >= 0 or not kept:
            kept.append(each)
    return kept
