"""The query clauses that stand for some documents, with and without their scores."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids.ranked import Key, Scored
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched

# Scores in one function_score. Its functions do not count against the server's 1,024 clauses, as a clause
# for each id would, but each document tries them in turn.
_FUNCTIONS = 256


def matching(keys: Iterable[Key]) -> Json:
    ids: defaultdict[str, list[str]] = defaultdict(list)
    for index, id in keys:
        ids[index].append(id)
    return _any([_within(index, values) for index, values in ids.items()])


def scoring(found: Sequence[Scored]) -> Json:
    ids: defaultdict[str, defaultdict[float, list[str]]] = defaultdict(lambda: defaultdict(list))
    for (index, id), score in found:
        ids[index][score].append(id)
    return _any(
        [_weighed(index, batch) for index in ids for batch in batched(ids[index].items(), _FUNCTIONS)]
    )


def put(node: Json, clause: Clause, found: Sequence[Scored]) -> None:
    """Replace the clause's node, in place."""
    named = {} if clause.name is None else {"_name": clause.name}
    node.clear()
    node["bool"] = {"must": scoring(found), "boost": clause.boost, **named}


def _weighed(index: str, scores: Sequence[tuple[float, list[str]]]) -> Json:
    return {
        "function_score": {
            "query": {"constant_score": {"filter": _within(index, [id for _, ids in scores for id in ids])}},
            "functions": [
                # A term query is the cheaper one, and does not crowd the server's filter cache.
                {"filter": _within("", ids) if ids[1:] else {"term": {"_id": ids[0]}}, "weight": score}
                for score, ids in scores
            ],
            "score_mode": "first",
        }
    }


def _within(index: str, ids: list[str]) -> Json:
    listed = {"ids": {"values": ids}}
    return {"bool": {"filter": [{"term": {"_index": index}}, listed]}} if index else listed


def _any(queries: list[Json]) -> Json:
    return {"bool": {"should": queries}} if queries[1:] else queries[0] if queries else {"match_none": {}}
