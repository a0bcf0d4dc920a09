"""Counts terms on the server, by each field's own analyzer."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from spsearch.cluster.bulk import MOST_BYTES
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.requests import READ_PATIENCE, pauses, reason
from spsearch.cluster.wire import Json, dumps
from spsearch.errors import ServerError
from spsearch.model.batches import batched
from spsearch.model.documents import Document, values_at

MOST_DOCUMENTS = 250  # Well under a second of the server's time.
_ONLY_COUNTS = dict.fromkeys(("positions", "offsets", "payloads", "field_statistics"), False)
_ANY_TIME = "2000-01-01T00:00:00Z"


FieldCounts = dict[str, dict[str, int]]
"""For each field that has terms, how often each occurs."""


def analyze(
    described: Description,
    documents: Sequence[Document],
    fields: Sequence[str],
    patience: float = READ_PATIENCE,
) -> Iterator[FieldCounts]:
    """We send the text that we read, not an id, so that the counts cannot be of a later version."""
    mapping = described.mapping
    fields = [name for name in fields if mapping.readable(name)]  # The server would map any other.
    paths = list(dict.fromkeys(path for name in fields for path in mapping.feeds(name)))
    # Any shard can analyse, but an index that requires routing wants to be told one.
    requests = ({"doc": _texts(mapping, document, paths), "routing": "spsearch"} for document in documents)
    if not fields:
        return ({} for _ in documents)
    return (_counts(mapping, reply, fields) for reply in _replies(described, requests, fields, {}, patience))


def stored(
    described: Description,
    hits: Sequence[Json],
    fields: Sequence[str],
    patience: float = READ_PATIENCE,
    preference: str | None = None,
) -> Iterator[FieldCounts | None]:
    """Count by id, which reaches fields that `_source` leaves out.

    None stands for a document that is gone, or that no longer has its hit's `_version`.
    """
    if not fields:
        yield from ({} for _ in hits)
        return
    requests = ({"_id": hit["_id"], "routing": hit.get("_routing", hit["_id"])} for hit in hits)
    params = {"realtime": "false"} | ({"preference": preference} if preference else {})
    for hit, reply in zip(hits, _replies(described, requests, fields, params, patience), strict=True):
        same = reply.get("found") and reply["_version"] == hit.get("_version", reply["_version"])
        yield _counts(described.mapping, reply, fields) if same else None


def _counts(mapping: Mapping, reply: Json, fields: Sequence[str]) -> FieldCounts:
    vectors = reply.get("term_vectors", {})
    return {
        name: {term: found["term_freq"] for term, found in field["terms"].items()}
        for name in fields
        if (field := vectors.get(mapping.resolved(name)))
    }


def _texts(mapping: Mapping, document: Document, paths: Sequence[str]) -> Json:
    """Keep only the text, since the server parses this as a document and would map any new field."""
    texts: Json = {path: next(values_at(document, path), _ANY_TIME) for path in mapping.required}
    for path in paths:
        if values := [_whole(value) for value in values_at(document, path)]:
            # A name with dots cannot lead into a nested document.
            *objects, name = path.split(".") if mapping.fields.get(path, {}).get("nested") else [path]
            inner = texts
            for each in objects:
                inner = inner.setdefault(each, {})
            inner[name] = values
    return texts


def _whole(value: Any) -> Any:
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _replies(
    described: Description, requests: Iterable[Json], fields: Sequence[str], params: Json, patience: float
) -> Iterator[Json]:
    shared = {"fields": [described.mapping.resolved(name) for name in fields], **_ONLY_COUNTS}
    whole = (request | shared for request in requests)
    for batch in batched(whole, MOST_DOCUMENTS, size=lambda r: len(dumps(r)), most_size=MOST_BYTES):
        yield from _ask(described, batch, params, patience)


def _ask(described: Description, batch: list[Json], params: Json, patience: float) -> list[Json]:
    waits = pauses(patience)
    path = f"/{described.index}/_mtermvectors"
    while True:
        reply = described.cluster.request("POST", path, {"docs": batch}, params, patience=patience)
        replies: list[Json] = reply["docs"]
        errors = [reply["error"] for reply in replies if "error" in reply]
        if not errors:
            return replies
        if errors[0].get("type") == "index_not_found_exception":
            raise ServerError(f"{described.index} was deleted while it was read. Try again.", 404)
        if "pars" in str(errors[0]) or not next(waits, False):
            raise ServerError(
                f"{described.index} cannot analyse a text ({reason(errors[0])}). Correct that and rerun."
            )
