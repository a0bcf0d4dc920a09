"""The queries that stand for some documents, with and without their scores."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids.ranking import Key, Scored
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched

MAX_RESULTS = 10_000
"""The servers' default `max_result_window`. Newer Elasticsearch also holds an `ids` query to it."""

# Scores in one function_score. Its functions do not count against the server's 1,024 clauses, as a clause
# for each id would, but each document tries them in turn.
_FUNCTIONS = 256


def matching(keys: Iterable[Key]) -> Json:
    ids: defaultdict[str, list[str]] = defaultdict(list)
    for index, id in keys:
        ids[index].append(id)
    return any_match([_ids_query(values, index) for index, values in ids.items()])


def scoring(found: Sequence[Scored]) -> Json:
    """Return a query that matches these documents, and gives each its score."""
    ids: defaultdict[str, defaultdict[float, list[str]]] = defaultdict(lambda: defaultdict(list))
    # Two routings can put one id into an index twice. Both documents then get the better score.
    for (index, id), score in reversed(dict(reversed(found)).items()):
        ids[index][score].append(id)
    return any_match(
        [_function_score(index, batch) for index in ids for batch in batched(ids[index].items(), _FUNCTIONS)]
    )


def constant(query: Json, score: float = 0) -> Json:
    return {"constant_score": {"filter": query, "boost": score}}


def any_match(queries: list[Json]) -> Json:
    return {"bool": {"should": queries}} if queries[1:] else queries[0] if queries else {"match_none": {}}


def replace_clause(node: Json, clause: Clause, scores: Json) -> None:
    """Put a query that gives the scores in a clause's place. It also decides what matches, by default."""
    parts: Json = {"must": scores, "should": list(clause.named)}
    if clause.builtin:
        parts = {"filter": clause.builtin, "should": scores}
    node.clear()
    node["bool"] = parts | {"boost": clause.boost} | ({} if clause.name is None else {"_name": clause.name})


def _function_score(index: str, scores: Sequence[tuple[float, list[str]]]) -> Json:
    return {
        "function_score": {
            "query": constant(_ids_query([id for _, ids in scores for id in ids], index), 1),
            "functions": [
                # A term query is the cheaper one, and does not crowd the server's filter cache.
                {"filter": _ids_query(ids) if ids[1:] else {"term": {"_id": ids[0]}}, "weight": score}
                for score, ids in scores
            ],
            "score_mode": "first",
        }
    }


def _ids_query(ids: list[str], index: str = "") -> Json:
    query = any_match([{"ids": {"values": batch}} for batch in batched(ids, MAX_RESULTS)])
    return {"bool": {"filter": [{"term": {"_index": index}}, query]}} if index else query
