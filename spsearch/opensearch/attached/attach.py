"""Adds our fields to somebody's existing index, after checking that an update loses nothing."""

import orjson

from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError, UsageError
from spsearch.model.documents import Record
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.attached.updatable import check_updatable
from spsearch.opensearch.storage.own_fields import NO_VECTOR, Layout, document_of
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import State, companion_of, has_companion, make_companion
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View, find_view, has_own_fields, look
from spsearch.opensearch.writing.transaction import transaction

_SAMPLE = 200  # Documents from which a dry run estimates the disk.
# Disk for each character added to _source, with postings and doc values, from arXiv abstracts.
_BYTES_A_CHARACTER = 1.4


def attach(location: Location, settings: Settings, *, allow_pipeline: bool) -> None:
    """Prepare the index. The vectors come from a `sync`, which is why attaching can resume."""
    described = _checked(location, settings, allow_pipeline)
    cluster, index = described.cluster, described.index
    cluster.request("PUT", f"/{index}/_mapping", {"properties": {OWN_FIELD: template("fields")}})
    make_companion(cluster, index, State(settings, dirty=True, allow_pipeline=allow_pipeline))
    if allow_pipeline and not look(location).state.allow_pipeline:  # The pipeline came after attaching.
        with transaction(location) as begun:
            begun.allow_pipeline = True


def plan_attach(location: Location, settings: Settings, *, allow_pipeline: bool) -> Json:
    described = _checked(location, settings, allow_pipeline)
    cluster, index = described.cluster, described.index
    query = {"function_score": {"query": NO_VECTOR, "random_score": {"seed": 0, "field": "_seq_no"}}}
    found = cluster.search(index, {"query": query, "size": _SAMPLE, "track_total_hits": True})["hits"]
    documents = [document_of(hit) for hit in found["hits"]]
    view = View.of(described, State(settings), has_state=False)
    layout, vectors = Layout(view), count_terms(view, documents)
    added = [
        layout.own_fields(Record(hit["_id"], document, vector))[0]
        for hit, document, vector in zip(found["hits"], documents, vectors, strict=True)
    ]
    count, mean = found["total"]["value"], sum(len(orjson.dumps(own)) for own in added) / max(1, len(added))
    return {
        "index": index,
        "companion": companion_of(index),
        "documents": count,
        "mapping": {OWN_FIELD: template("fields")},
        "source_example": {OWN_FIELD: added[0]} if added else None,
        "source_bytes_each": round(mean),
        "disk_bytes_now": cluster.request("GET", f"/{index}/_stats/store")["_all"]["primaries"]["store"][
            "size_in_bytes"
        ],
        "disk_bytes_added": round(count * mean * _BYTES_A_CHARACTER),
    }


def _checked(location: Location, settings: Settings, allow_pipeline: bool) -> Description:
    described = describe(location)
    index, mapping = described.index, described.mapping
    view = find_view(described)
    if view and not view.settings.attached:
        raise UsageError(f"spsearch created {index}, so it needs no attaching. Run spsearch sync instead.")
    if view and not view.settings.counts_like(settings):
        was = ", ".join(view.settings.spelled_fields) + (", binary" if view.settings.binary else "")
        raise UsageError(f"{index} is attached with other options ({was}). Repeat those, or detach first.")
    if OWN_FIELD in mapping.fields and not has_own_fields(mapping):
        raise StorageError(
            f"{index} has a field {OWN_FIELD!r} that spsearch did not map. Reindex without it, then attach."
        )
    for name in settings.text_fields:
        mapping.sources(name)
    check_updatable(described, allow_pipeline=allow_pipeline)
    has_companion(described.cluster, index)
    return described
