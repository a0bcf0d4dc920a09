"""Documents by their ids, and the queries that stand for them, with and without their scores."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from spsearch.cluster.wire import Json
from spsearch.model.batches import batched

MAX_RESULTS = 10_000
"""The servers' default `max_result_window`. Newer Elasticsearch also holds an `ids` query to it."""

# Scores in one function_score. Its functions do not count against the server's 1,024 clauses, as a clause
# for each id would, but each document tries them in turn.
_FUNCTIONS = 256

Key = tuple[str, str]
"""A document's index and id. The index is empty where there is only one."""


class Scored(NamedTuple):
    key: Key
    score: float


def as_scored(keys: Sequence[Key], scores: Sequence[float]) -> list[Scored]:
    """Round the scores to float32 as a server will, so that we see the same ties."""
    return list(map(Scored, keys, np.array(scores, np.float32).tolist()))


def ids_query(keys: Iterable[Key]) -> Json:
    ids: defaultdict[str, list[str]] = defaultdict(list)
    for index, id in keys:
        ids[index].append(id)
    return disjunction([_ids_in(values, index) for index, values in ids.items()])


def scores_query(found: Sequence[Scored]) -> Json:
    """Return a query that matches these documents, and gives each its score."""
    ids: defaultdict[str, defaultdict[float, list[str]]] = defaultdict(lambda: defaultdict(list))
    # Two routings can put one id into an index twice. Both documents then get the better score.
    for (index, id), score in reversed(dict(reversed(found)).items()):
        ids[index][score].append(id)
    return disjunction(
        [_function_score(index, batch) for index in ids for batch in batched(ids[index].items(), _FUNCTIONS)]
    )


def constant_score(query: Json, score: float = 0) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}


def conjunction(conditions: list[Json]) -> Json | None:
    return {"bool": {"filter": conditions}} if conditions else None


def disjunction(queries: list[Json]) -> Json:
    if len(queries) == 1:
        return queries[0]
    return {"bool": {"should": queries}} if queries else {"match_none": {}}


def _function_score(index: str, scores: Sequence[tuple[float, list[str]]]) -> Json:
    return {
        "function_score": {
            "query": constant_score(_ids_in([id for _, ids in scores for id in ids], index), 1),
            "functions": [
                # A term query is the cheaper one, and does not crowd the server's filter cache.
                {"filter": _ids_in(ids) if len(ids) > 1 else {"term": {"_id": ids[0]}}, "weight": score}
                for score, ids in scores
            ],
            "score_mode": "first",
        }
    }


def _ids_in(ids: list[str], index: str = "") -> Json:
    query = disjunction([{"ids": {"values": batch}} for batch in batched(ids, MAX_RESULTS)])
    return {"bool": {"filter": [{"term": {"_index": index}}, query]}} if index else query
