"""Counts terms on the server, by each field's own analyzer."""

from collections.abc import Iterator, Sequence
from typing import Any

from spsearch.cluster.bulk import MOST_BYTES
from spsearch.cluster.names import Description
from spsearch.cluster.requests import READ_PATIENCE, pauses, reason
from spsearch.cluster.wire import Json, dumps
from spsearch.errors import ServerError
from spsearch.model.batches import batched
from spsearch.model.documents import Document, values_at

MOST_DOCUMENTS = 250  # Well under a second of the server's time.
_ONLY_COUNTS = dict.fromkeys(("positions", "offsets", "payloads", "field_statistics"), False)


FieldCounts = dict[str, dict[str, int]]
"""For each field that has terms, how often each occurs."""


def analyze(
    described: Description,
    documents: Sequence[Document],
    fields: Sequence[str],
    patience: float = READ_PATIENCE,
) -> Iterator[FieldCounts]:
    """We send the text that we read, not an id, so that the counts cannot be of a later version."""
    paths = list(dict.fromkeys(path for name in fields for path in described.mapping.sources(name)))
    # Any shard can analyse, but an index that requires routing wants to be told one.
    shared = {"fields": list(fields), "routing": "spsearch", **_ONLY_COUNTS}
    requests = ({"doc": _texts(document, paths), **shared} for document in documents)
    for batch in batched(requests, MOST_DOCUMENTS, size=lambda r: len(dumps(r)), most_size=MOST_BYTES):
        for reply in _ask(described, batch, patience):
            yield {
                name: {term: found["term_freq"] for term, found in field["terms"].items()}
                for name, field in reply.get("term_vectors", {}).items()
            }


def _texts(document: Document, paths: Sequence[str]) -> Json:
    """Keep only the text, since the server parses this as a document and would map any new field."""
    found = {path: [_whole(value) for value in values_at(document, path)] for path in paths}
    return {path: values for path, values in found.items() if values}


def _whole(value: Any) -> Any:
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _ask(described: Description, batch: list[Json], patience: float) -> list[Json]:
    waits = pauses(patience)
    path = f"/{described.index}/_mtermvectors"
    while True:
        replies: list[Json] = described.cluster.request("POST", path, {"docs": batch}, patience=patience)[
            "docs"
        ]
        errors = [reply["error"] for reply in replies if "error" in reply]
        if not errors:
            return replies
        if "pars" in str(errors[0]) or not next(waits, False):
            raise ServerError(
                f"{described.index} cannot analyse a text ({reason(errors[0])}). Correct that and rerun."
            )
