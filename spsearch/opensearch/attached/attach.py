"""Adds our fields to somebody's existing index, after checking that it can be done and loses nothing."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import orjson

from spsearch.cluster import termvectors
from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.remedies import NO_SERVERLESS
from spsearch.cluster.wire import Json
from spsearch.errors import Error, ServerError, StorageError, UsageError
from spsearch.model.documents import Record
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.attached.foreseen import check_possible
from spsearch.opensearch.attached.notices import notices
from spsearch.opensearch.attached.rewriting import has_external_versions
from spsearch.opensearch.attached.updatable import check_documents, check_updatable
from spsearch.opensearch.storage import own_mapping
from spsearch.opensearch.storage.companion import drop_companion, make_companion
from spsearch.opensearch.storage.own_fields import NO_VECTOR, Layout, document_of
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import State, companion_of
from spsearch.opensearch.storage.terms import count_terms
from spsearch.opensearch.storage.view import View, find_view
from spsearch.opensearch.writing.lease import Lease

_SAMPLE = 200  # Documents from which the versions' kind and the disk are judged.
# Disk for each character added to _source, with postings and doc values, from arXiv abstracts.
_BYTES_A_CHARACTER = 1.4

_log = logging.getLogger("spsearch")


@dataclass(frozen=True)
class _Checked:
    view: View
    """As it will be."""
    before: State | None
    new_mapping: Json


def attach(
    location: Location, settings: Settings, *, allow_pipeline: bool, keep_versions: bool = False
) -> None:
    """Prepare the index. The vectors come from a `sync`, which is why attaching can resume."""
    checked = _check(location, settings, allow_pipeline, keep_versions)
    if checked.view.state != checked.before:
        _prepare(checked)


def _prepare(checked: _Checked) -> None:
    view, wanted = checked.view, checked.view.state
    for notice in notices(view):
        _log.warning(notice)
    # The companion comes first, since it can be taken back and a mapping cannot.
    made = make_companion(view.cluster, view.index, wanted)
    if checked.new_mapping:
        try:
            view.cluster.request("PUT", f"/{view.index}/_mapping", checked.new_mapping)
        except ServerError as refusal:
            if made and refusal.status in range(400, 500):
                with suppress(Error):
                    drop_companion(view.cluster, view.index)
            raise
    if not made:  # The choices have changed, or the companion is that of a former index of this name.
        Lease(view.cluster, view.index).amend(lambda state: _with_choices(state, wanted))


def plan_attach(
    location: Location, settings: Settings, *, allow_pipeline: bool, keep_versions: bool = False
) -> Json:
    checked = _check(location, settings, allow_pipeline, keep_versions)
    view = checked.view
    cluster, index = view.cluster, view.index
    lacking = NO_VECTOR if checked.before else {"match_all": {}}
    query = {"function_score": {"query": lacking, "random_score": {"seed": 0, "field": "_seq_no"}}}
    found = cluster.search(index, {"query": query, "size": _SAMPLE, "track_total_hits": True})["hits"]
    documents = [document_of(hit) for hit in found["hits"]]
    layout, vectors = Layout(view), count_terms(view, documents)
    added = [
        layout.own_fields(Record(hit["_id"], document, vector))[0]
        for hit, document, vector in zip(found["hits"], documents, vectors, strict=True)
    ]
    count, mean = found["total"]["value"], sum(len(orjson.dumps(own)) for own in added) / max(1, len(added))
    store = cluster.request("GET", f"/{index}/_stats/store")["_all"]["primaries"]["store"]
    return {
        "index": index,
        "companion": companion_of(index),
        "documents": count,
        "mapping": checked.new_mapping.get("properties", {OWN_FIELD: template("fields")}),
        "source_example": {OWN_FIELD: added[0]} if added else None,
        "source_bytes_each": round(mean),
        "disk_bytes_now": store["size_in_bytes"],
        "disk_bytes_added": round(count * mean * _BYTES_A_CHARACTER),
        "notices": notices(view),
    }


def _check(location: Location, settings: Settings, allow_pipeline: bool, keep_versions: bool) -> _Checked:
    described = describe(location)
    index, mapping = described.index, described.mapping
    if "number_of_shards" not in described.options:
        raise StorageError(f"{index} shows no shards, as on a serverless project. {NO_SERVERLESS}")
    found = find_view(described)
    if found and not found.settings.attached:
        raise UsageError(f"spsearch created {index}, so it needs no attaching. Run spsearch sync instead.")
    if found and not found.settings.counts_like(settings):
        was = ", ".join(found.settings.spelled_fields) + (", binary" if found.settings.binary else "")
        raise UsageError(f"{index} is attached with other options ({was}). Repeat those, or detach first.")
    new_mapping = own_mapping.to_add(mapping)
    check_updatable(described, allow_pipeline=allow_pipeline)
    check_possible(described, new_mapping)
    # The oldest documents give external versions away best, and are likeliest to predate the mapping.
    body = {"size": _SAMPLE, "sort": ["_seq_no"], "seq_no_primary_term": True, "version": True}
    first = described.cluster.search(index, body)["hits"]["hits"]
    if not found:
        check_documents(described, first)
    choices = State(
        settings,
        dirty=True,
        allow_pipeline=allow_pipeline,
        keep_versions=keep_versions or has_external_versions(first),
        awaited=_awaited(described, settings),
        stand_ins=own_mapping.has_stand_ins(mapping, new_mapping),
    )
    view = View.of(described, _with_choices(found.state, choices) if found else choices)
    _check_has_terms(view)
    return _Checked(view, found.state if found else None, new_mapping)


def _with_choices(state: State, choices: State) -> State:
    return replace(
        state,
        allow_pipeline=state.allow_pipeline or choices.allow_pipeline,
        keep_versions=state.keep_versions or choices.keep_versions,
        awaited=tuple(dict.fromkeys(state.awaited + choices.awaited)),
        stand_ins=choices.stand_ins,
    )


def _awaited(described: Description, settings: Settings) -> tuple[str, ...]:
    """Return the text fields that are not mapped. Where that is all of them, refuse the first."""
    unmapped = tuple(name for name in settings.text_fields if name not in described.mapping.fields)
    awaited = () if unmapped == settings.text_fields else unmapped
    for name in settings.text_fields:
        if name not in awaited:
            described.mapping.sources(name)
    return awaited


def _check_has_terms(view: View) -> None:
    """Have the server analyse a text, which also shows that we may ask it to."""
    if not any(view.mapping.readable(name) for name in view.text_fields):
        raise UsageError(
            f"{view.text_fields[0]!r} in {view.index} is not indexed, so the server counts no terms for it. "
            "Name another field, or use spsearch mirror with --analyzer."
        )
    list(termvectors.analyze(view, [dict.fromkeys(view.text_paths, "probe")], view.text_fields))
