"""Elasticsearch's `retriever`, which holds a search's query and filters in another place."""

from collections.abc import Callable

from spsearch.bridge.fallback import Fallback
from spsearch.cluster.wire import Json
from spsearch.index.query import listed

# A standard retriever means the same by these as the body of a search does.
_SHARED_KEYS = frozenset({"query", "sort", "min_score", "search_after", "collapse", "terminate_after"})


def unwrap(body: Json, send: Callable[[Json], Json]) -> Callable[[Json], Json]:
    """Move a standard retriever's parts into the body, and return a `send` that moves them back.

    The server so still sees a retriever, and refuses it wherever it would have refused the caller's.
    """
    if not body.keys() & {"retriever", "sub_searches"}:
        return send
    match body.pop("retriever", None):
        case {"standard": dict(parts), **others} if not (
            others or parts.keys() - _SHARED_KEYS - {"filter"} or body.keys() & _SHARED_KEYS
        ):
            if filters := listed(parts.pop("filter", None)):
                parts["query"] = {"bool": {"must": listed(parts.get("query")), "filter": filters}}
            body.update(parts)
        case _:
            raise Fallback("Of retrievers and sub-searches, the bridge ranks only one standard retriever.")

    def send_as_retriever(sent: Json) -> Json:
        standard = {key: sent[key] for key in sent.keys() & _SHARED_KEYS}
        return send(
            {key: sent[key] for key in sent.keys() - _SHARED_KEYS} | {"retriever": {"standard": standard}}
        )

    return send_as_retriever
