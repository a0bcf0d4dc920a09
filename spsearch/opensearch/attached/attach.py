"""Adds our fields to somebody's existing index, after checking that it can be done and loses nothing."""

import logging
from contextlib import suppress
from dataclasses import replace

import orjson

from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.remedies import NO_SERVERLESS
from spsearch.cluster.wire import Json
from spsearch.errors import Error, ServerError, StorageError, UsageError
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.attached import preflight, rewriting
from spsearch.opensearch.storage import own_fields, own_mapping
from spsearch.opensearch.storage.index import ServerIndex, find_index
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import State
from spsearch.opensearch.writing.lease import Lease

_SAMPLE = 200  # Documents, which show whether versions are external, and how much disk is needed.
# Disk for each character added to _source, with postings and doc values, from arXiv abstracts.
_BYTES_PER_CHARACTER = 1.4

_log = logging.getLogger("spsearch")


def attach(location: Location, settings: Settings, *, allow_pipeline: bool, keep_versions: bool) -> None:
    """Prepare the index. The vectors come from a `sync`, which is why attaching can resume."""
    index, before, new_mapping = _check(location, settings, allow_pipeline, keep_versions)
    if index.state == before:
        return
    for warning in _warnings(index):
        _log.warning(warning)
    # The companion comes first, since it can be taken back and a mapping cannot.
    made = index.companion.create(index.state)
    if new_mapping:
        try:
            index.put("_mapping", new_mapping)
        except ServerError as refusal:
            if made and refusal.status in range(400, 500):
                with suppress(Error):
                    index.companion.drop()
            raise
    if not made:  # The choices have changed, or the companion is that of a former index of this name.
        with Lease(index.companion) as lease:
            lease.update(lambda state: _with_choices(state, index.state))


def plan_attach(location: Location, settings: Settings, *, allow_pipeline: bool, keep_versions: bool) -> Json:
    index, before, new_mapping = _check(location, settings, allow_pipeline, keep_versions)
    lacking = own_fields.NO_VECTOR if before else {"match_all": {}}
    query = {"function_score": {"query": lacking, "random_score": {"seed": 0, "field": "_seq_no"}}}
    found = index.search({"query": query, "size": _SAMPLE, "track_total_hits": True})
    added = own_fields.build_from_hits(index, found["hits"])
    count, mean = found["total"]["value"], sum(len(orjson.dumps(own)) for own in added) / max(1, len(added))
    return {
        "index": index.name,
        "companion": index.companion.name,
        "documents": count,
        "mapping": new_mapping.get("properties", {OWN_FIELD: template("fields")}),
        "source_example": {OWN_FIELD: added[0]} if added else None,
        "source_bytes_each": round(mean),
        "disk_bytes_now": index.disk_bytes(with_companion=False),
        "disk_bytes_added": round(count * mean * _BYTES_PER_CHARACTER),
        "notices": _warnings(index),
    }


def _check(
    location: Location, settings: Settings, allow_pipeline: bool, keep_versions: bool
) -> tuple[ServerIndex, State | None, Json]:
    """Return the index as it will be, the state if it is attached already, and the mapping to add."""
    described = describe(location)
    name, mapping = described.index, described.mapping
    if "number_of_shards" not in described.options:
        raise StorageError(f"{name} shows no shards, as on a serverless project. {NO_SERVERLESS}")
    found = find_index(described)
    if found and not found.settings.attached:
        raise UsageError(f"spsearch created {name}, so it needs no attaching. Run spsearch sync instead.")
    if found and not found.settings.counts_like(settings):
        was = ", ".join(found.settings.spelled_fields) + (", binary" if found.settings.binary else "")
        raise UsageError(f"{name} is attached with other options ({was}). Repeat those, or detach first.")
    new_mapping = own_mapping.to_add(mapping)
    preflight.check_updatable(described, allow_pipeline=allow_pipeline)
    preflight.check_attachable(described, new_mapping)
    # The oldest documents give external versions away best, and are likeliest to predate the mapping.
    body = {"size": _SAMPLE, "sort": ["_seq_no"], "seq_no_primary_term": True, "version": True}
    oldest = described.cluster.search(name, body, described.no_pipeline)["hits"]["hits"]
    if not found:
        preflight.check_documents(described, oldest)
    choices = State(
        settings,
        dirty=True,
        allow_pipeline=allow_pipeline,
        keep_versions=keep_versions or rewriting.has_external_versions(oldest),
        awaited=_unmapped_fields(described, settings),
        stand_ins=own_mapping.has_substitutes(mapping, new_mapping),
    )
    index = ServerIndex.of(described, _with_choices(found.state, choices) if found else choices)
    if not any(index.mapping.has_terms(name) for name in index.text_fields):
        raise UsageError(
            f"{index.text_fields[0]!r} in {index.name} is not indexed, so the server counts no terms "
            "for it. Name another field, or use spsearch mirror with --analyzer."
        )
    # Have the server analyse a text, which also shows that we may ask it to.
    index.count_terms([dict.fromkeys(index.text_paths, "probe")])
    return index, found.state if found else None, new_mapping


def _with_choices(state: State, choices: State) -> State:
    return replace(
        state,
        allow_pipeline=state.allow_pipeline or choices.allow_pipeline,
        keep_versions=state.keep_versions or choices.keep_versions,
        awaited=choices.awaited,
        stand_ins=choices.stand_ins,
    )


def _unmapped_fields(described: Description, settings: Settings) -> tuple[str, ...]:
    """Return the text fields that are not mapped. Where that is all of them, refuse the first."""
    unmapped = tuple(name for name in settings.text_fields if name not in described.mapping.fields)
    awaited = () if unmapped == settings.text_fields else unmapped
    for name in settings.text_fields:
        if name not in awaited:
            described.mapping.text_source_paths(name)  # This refuses what is not a text field.
    return awaited


def _warnings(index: ServerIndex) -> list[str]:
    """Return what attaching may do to the application, which is said before anything is changed."""
    found = [rewriting.conflict_warning(index, keep_versions=index.state.keep_versions)]
    if str(index.mapping.raw.get("dynamic")).startswith("strict"):
        found.append(
            f"A _reindex of {index.name} into another strict mapping will fail, unless it leaves our "
            f'object out with "_source": {{"excludes": ["{OWN_FIELD}"]}}.'
        )
    if index.cluster.is_secured():
        found.append(own_fields.exposure_warning(index.name, index.settings))
    for name in index.settings.text_fields:
        if name not in index.text_fields:
            found.append(
                f"{index.name} has no field {name!r} yet. Check its spelling; it counts once it is mapped."
            )
        elif not index.mapping.has_terms(name):
            found.append(f"{name!r} in {index.name} is not indexed, so its words will not count.")
    return found
