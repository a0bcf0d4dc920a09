"""Counts terms on the server, by each field's own analyzer."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from spsearch.cluster.bulk import MOST_BYTES
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.requests import Cluster, attempts, reason
from spsearch.cluster.wire import Json, dumps
from spsearch.errors import ServerError
from spsearch.model.batches import batched
from spsearch.model.documents import Document, values_at

MOST_DOCUMENTS = 250  # Well under a second of the server's time.
_ONLY_COUNTS = dict.fromkeys(("positions", "offsets", "payloads", "field_statistics"), False)
_ANY_TIME = "2000-01-01T00:00:00Z"
# Routing values tried for each shard, when every shard should be reached. One in 3,000 shards is missed.
_ROUTINGS = 8
# Parts of the names of errors that a retry cannot mend.
_PERMANENT = ("pars", "security_", "index_not_found", "illegal_argument", "routing_missing", "null_pointer")

FieldCounts = dict[str, dict[str, int]]
"""For each field that has terms, how often each occurs."""


def analyze(
    description: Description, documents: Sequence[Document], fields: Sequence[str]
) -> Iterator[FieldCounts]:
    """Count the terms of these documents. Their text is sent, so the counts cannot be of a later version."""
    mapping = description.mapping
    fields = [name for name in fields if mapping.has_terms(name)]  # The server would map any other.
    paths = list(dict.fromkeys(path for name in fields for path in mapping.source_paths(name)))
    routing = {"routing": "spsearch"} if mapping.requires_routing else {}  # Any shard can analyse.
    requests = ({"doc": _texts(mapping, document, paths), **routing} for document in documents)
    if not fields:
        return ({} for _ in documents)
    return (_counts(mapping, reply, fields) for reply in _replies(description, requests, fields, {}))


def stored(
    description: Description, hits: Sequence[Json], fields: Sequence[str], preference: str | None = None
) -> Iterator[FieldCounts | None]:
    """Count by id, which reaches fields that `_source` leaves out.

    None stands for a document that is gone, or that no longer has its hit's `_version`.
    """
    if not fields:
        yield from ({} for _ in hits)
        return
    requests = ({"_id": hit["_id"], "routing": hit.get("_routing", hit["_id"])} for hit in hits)
    is_from_get = any("found" in hit for hit in hits)  # Such a version may not be searchable yet.
    params = {"realtime": str(is_from_get).lower()} | ({"preference": preference} if preference else {})
    for hit, reply in zip(hits, _replies(description, requests, fields, params), strict=True):
        same = reply.get("found") and reply["_version"] == hit.get("_version", reply["_version"])
        yield _counts(description.mapping, reply, fields) if same else None


def have_terms(cluster: Cluster, description: Description, fields: Collection[str]) -> bool:
    """Whether the login of `cluster` finds terms in each of the fields, in some shard of the index.

    The term statistics come with a made-up document, so this needs no document that the login may see.
    """
    mapping, description = description.mapping, replace(description, cluster=cluster)
    if not all(map(mapping.has_terms, fields)):
        return False
    unproved = {mapping.resolved(name) for name in fields}
    # The first shard nearly always has them all.
    others = range(1, _ROUTINGS * description.shards) if description.shards > 1 else ()
    for routings in ([0], others):
        if not (names := sorted(unproved)):
            break
        paths = [mapping.source_paths(name)[0] for name in names]
        request = {
            "doc": _texts(mapping, dict.fromkeys(paths, "1"), paths),
            "per_field_analyzer": dict.fromkeys(names, "keyword"),  # The field's own might leave no term.
            "field_statistics": True,
        }
        requests = (request | {"routing": str(routing)} for routing in routings)
        for reply in _replies(description, requests, names, {"realtime": "false"}):
            for name, found in reply.get("term_vectors", {}).items():
                if found.get("field_statistics", {}).get("doc_count", 0) > 0:
                    unproved.discard(name)
    return not unproved


def _counts(mapping: Mapping, reply: Json, fields: Sequence[str]) -> FieldCounts:
    vectors = reply.get("term_vectors", {})
    return {
        name: {term: found["term_freq"] for term, found in field["terms"].items()}
        for name in fields
        if (field := vectors.get(mapping.resolved(name)))
    }


def _texts(mapping: Mapping, document: Document, paths: Sequence[str]) -> Json:
    """Keep only the text, since the server parses this as a document and would map any new field."""
    timestamp = mapping.timestamp_field
    texts: Json = {timestamp: next(values_at(document, timestamp), _ANY_TIME)} if timestamp else {}
    for path in paths:
        if values := [_encodable(value) for value in values_at(document, path)]:
            # A name with dots cannot lead into a nested document.
            *objects, name = path.split(".") if mapping.fields.get(path, {}).get("nested") else [path]
            inner = texts
            for each in objects:
                inner = inner.setdefault(each, {})
            inner[name] = values
    return texts


def _encodable(value: Any) -> Any:
    """Replace half a surrogate pair, which JSON can hold and UTF-8 cannot."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _replies(
    description: Description, requests: Iterable[Json], fields: Sequence[str], params: Json
) -> Iterator[Json]:
    shared = {"fields": [description.mapping.resolved(name) for name in fields], **_ONLY_COUNTS}
    docs = (shared | request for request in requests)
    for batch in batched(docs, MOST_DOCUMENTS, size=lambda r: len(dumps(r)), most_size=MOST_BYTES):
        yield from _ask(description, batch, params)


def _ask(description: Description, batch: list[Json], params: Json) -> list[Json]:
    cluster, is_routed = description.cluster, any("routing" in request for request in batch)
    path, allow = f"/{description.index}/_mtermvectors", [400] if is_routed else []
    for _ in attempts(cluster.patience):
        reply = cluster.request("POST", path, {"docs": batch}, params, allow=allow)
        error: Json = next((each["error"] for each in reply.get("docs", ()) if "error" in each), {})
        if is_routed and (not reply or "has index routing associated" in str(error)):
            # The name may be an alias with a routing value of its own, which takes no other.
            unrouted = [{key: value for key, value in each.items() if key != "routing"} for each in batch]
            return _ask(description, unrouted, params)
        if not error:
            return list(reply["docs"])
        if any(kind in str(error) for kind in _PERMANENT):
            break
    raise _failure(description, batch[0]["fields"], error)


def _failure(description: Description, fields: Sequence[str], error: Json) -> ServerError:
    index, mapping = description.index, description.mapping
    if error.get("type") == "index_not_found_exception":
        return ServerError(f"{index} was deleted while it was read. Try again.", 404)
    if error.get("type") == "security_exception":
        return ServerError(f"This login may not read the term vectors of {index}. Grant it read.", 403)
    # Newer Elasticsearch indexes such a field from a stream, which its term vectors API then cannot read.
    streamed = [name for name in fields if mapping.field(name).get("type") == "match_only_text"]
    if streamed and "null_pointer" in str(error):
        return ServerError(
            f"This server cannot analyse the match_only_text field {streamed[0]!r} of {index} for us. "
            "Run spsearch mirror with --analyzer standard, and serve that folder with --mirror-folder."
        )
    return ServerError(f"{index} cannot analyse a text ({reason(error)}). Correct that and rerun.")
