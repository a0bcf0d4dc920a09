"""From a clause to what the engine is asked: its fields checked, and its examples as term vectors."""

from collections.abc import Sequence
from itertools import chain

from spsearch.bridge import limits
from spsearch.bridge.messages import bad_request, refusal
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import HONOURED_IN_ITEM, Clause, Example
from spsearch.cluster.requests import reason
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError
from spsearch.index.query import Examples, Query
from spsearch.model.documents import TermVector
from spsearch.model.search import Search
from spsearch.opensearch import OpenSearchEngine

_SUPPORTED_TYPES = ("text", "keyword", "match_only_text", "alias")
_STATUSES = {
    "security_exception": 403,
    "index_not_found_exception": 404,
    "version_conflict_engine_exception": 409,
}


def covers(engine: OpenSearchEngine, clause: Clause, warnings: list[str]) -> bool:
    """Whether the clause is about the text that Sp counts. One about other fields is left to the server."""
    if clause.fields is None:
        return True
    view = engine.view
    ours = set(view.settings.text_fields)
    mapped = {name: view.mapping.fields.get(name, {}) for name in clause.fields}
    unsupported = [
        name for name, field in mapped.items() if field.get("type", "text") not in _SUPPORTED_TYPES
    ]
    if unsupported and clause.fail_on_unsupported_field:
        raise bad_request(f"{NAME} only supports text/keyword fields: [{unsupported[0]}]")
    asked = {field.get("path", name) for name, field in mapped.items() if name not in unsupported}
    if asked == ours:
        return True
    # A multi-field, or the source of a copy_to, is other terms of the same text.
    same_text = {*ours, *view.text_paths}
    texts = {
        name: field for name in asked if (field := view.mapping.fields.get(name, {})).get("type") != "keyword"
    }
    counted = ", ".join(view.settings.text_fields)
    if any(field.get("source", name) in same_text for name, field in texts.items()):
        warnings.append(
            f"[{NAME}] fields differs from what Sp counts in this index, so [{counted}] was used."
        )
        return True
    warnings.append(
        f"[{NAME}] fields has none of [{counted}], so the built-in ranking was used for the clause."
    )
    return False


def resolve(engine: OpenSearchEngine, clause: Clause) -> Search | None:
    """Return None if no example has a term left."""
    stop_words: list[Example] = [" ".join(clause.stop_words)] if clause.stop_words else []
    given = [*clause.like, *clause.unlike, *stop_words]
    stored = _stored(engine, [item for item in given if isinstance(item, dict) and "_id" in item])
    texts = iter(engine.analyze([text for text in given if isinstance(text, str)]))
    documents = iter(
        engine.count_terms([item["doc"] for item in given if isinstance(item, dict) and "doc" in item])
    )
    found = iter(stored)
    ids, vectors = [], []
    for position, example in enumerate(given):
        if isinstance(example, str) or "doc" in example:
            vectors.append(next(texts if isinstance(example, str) else documents))
            continue
        hit, vector = next(found)
        vectors.append(vector)
        if position < len(clause.like) and hit["_index"] == engine.view.index:
            ids.append(hit["_id"])
    like, unlike = vectors[: len(clause.like)], vectors[len(clause.like) :]
    terms = set(chain.from_iterable(like))
    limits.check(len(terms), limits.TERMS, "distinct terms in a clause")
    shortest, longest = clause.word_lengths
    dropped = frozenset(term for term in terms if not shortest <= len(term) <= longest).union(*unlike)
    return Query(1, include=clause.include).search(Examples(ids, like), dropped)


def _stored(engine: OpenSearchEngine, items: Sequence[Json]) -> list[tuple[Json, TermVector]]:
    """Get them as the built-in query does: in real time, from any index, by their routing."""
    if not items:
        return []
    view = engine.view
    docs = [{key: item[key] for key in item.keys() & HONOURED_IN_ITEM} for item in items]
    for doc in docs:
        # Elasticsearch 7.10 would answer with a null pointer.
        if (
            view.mapping.requires_routing
            and "routing" not in doc
            and doc.get("_index", view.index) == view.index
        ):
            raise bad_request(f"{view.index} requires routing. Give the example {doc['_id']!r} its routing.")
    hits = view.cluster.request("POST", f"/{engine.location.name}/_mget", {"docs": docs})["docs"]
    for hit in hits:
        if error := hit.get("error"):
            kind = error.get("type", "exception")
            status = _STATUSES.get(kind, 400 if "routing" in kind or "illegal" in kind else 503)
            raise refusal(status, kind, f"The example {hit['_id']!r} cannot be read ({reason(error)}).")
        if not hit["found"]:
            raise NotFoundError(
                f"{hit['_index']} has no document {hit['_id']!r}. Check the id and its routing."
            )
        if "_source" not in hit:
            raise bad_request(
                f"{hit['_index']} keeps no _source for {hit['_id']!r}. Give its text as the example."
            )
    return list(zip(hits, engine.vectors_of(hits), strict=True))
