"""Counts documents' terms: in the client, or on the server where an attached field's analyzer applies."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from spsearch.analysis import shared_analyzer, storable
from spsearch.errors import ServerError
from spsearch.model.batches import batched
from spsearch.model.documents import Document, TermVector, texts_of, values_at
from spsearch.opensearch.bulk import MOST_BYTES
from spsearch.opensearch.link import READ_PATIENCE, Json, pauses, reason
from spsearch.opensearch.site import Site
from spsearch.opensearch.stored import dumps

MOST_DOCUMENTS = 250  # Well under a second of the server's time.
_ONLY_COUNTS = dict.fromkeys(("positions", "offsets", "payloads", "field_statistics"), False)


def count_terms(
    site: Site, documents: Sequence[Document], *, fields: Sequence[str] = (), patience: float = READ_PATIENCE
) -> list[TermVector]:
    """Count in these fields, or else in all the text fields."""
    settings, fields = site.settings, fields or site.settings.text_fields
    if settings.analyzer is not None:
        analyzer = shared_analyzer(settings.analyzer, settings.binary)
        return [analyzer.vector(texts_of(document, fields)) for document in documents]
    # We send the text that we read, not an id, so that the counts cannot be of a later version.
    paths = list(dict.fromkeys(path for name in fields for path in site.mapping.sources(name)))
    # Any shard can analyse, but an index that requires routing wants to be told one.
    shared = {"fields": list(fields), "routing": "spsearch", **_ONLY_COUNTS}
    requests = ({"doc": _texts(document, paths), **shared} for document in documents)
    vectors: list[TermVector] = []
    for batch in batched(requests, MOST_DOCUMENTS, size=lambda r: len(dumps(r)), most_size=MOST_BYTES):
        for reply in _ask(site, batch, patience):
            counts: Counter[str] = Counter()
            for field in reply.get("term_vectors", {}).values():
                for term, found in field["terms"].items():
                    counts[storable(term)] += found["term_freq"]
            vectors.append(dict.fromkeys(counts, 1) if settings.binary else counts)
    return vectors


def _texts(document: Document, paths: Sequence[str]) -> Json:
    """Keep only the text, since the server parses this as a document and would map any new field."""
    found = {path: [_whole(value) for value in values_at(document, path)] for path in paths}
    return {path: values for path, values in found.items() if values}


def _whole(value: Any) -> Any:
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _ask(site: Site, batch: list[Json], patience: float) -> list[Json]:
    waits = pauses(patience)
    path = f"/{site.index}/_mtermvectors"
    while True:
        replies: list[Json] = site.link.request("POST", path, {"docs": batch}, patience=patience)["docs"]
        errors = [reply["error"] for reply in replies if "error" in reply]
        if not errors:
            return replies
        if "pars" in str(errors[0]) or not next(waits, False):
            raise ServerError(
                f"{site.index} cannot analyse a text ({reason(errors[0])}). Correct that and rerun."
            )
