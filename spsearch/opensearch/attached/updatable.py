"""Refuses to update documents where the update would fail, or do more than add or remove our field."""

from collections.abc import Iterable, Iterator
from typing import Any

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.settings import OWN_FIELD

MIRROR = "Use spsearch mirror, which only reads."
# Settings that are "true" on an index which takes no updates, and what each says of it.
_NO_UPDATES = {
    "blocks.write": "has a write block",
    "blocks.read_only": "is read-only",
    "blocks.read_only_allow_delete": "is read-only, probably because a disk is full",
    "append_only.enabled": "is append-only",
    "xpack.ccr.following_index": "follows another cluster",
}


def check_updatable(described: Description, *, allow_pipeline: bool) -> None:
    index = described.index
    _check_source(described)
    for name, what in _NO_UPDATES.items():
        if setting(described, name) == "true":
            raise StorageError(f"{index} {what} (index.{name}), so it takes no updates. {MIRROR}")
    for kind in ("default_pipeline", "final_pipeline"):
        if (pipeline := setting(described, kind)) not in (None, "_none") and not allow_pipeline:
            raise StorageError(
                f"{index} has the {kind} {pipeline!r}, which an update may run again on each document. "
                "If that is harmless, run spsearch attach with --allow-pipeline. If not, use spsearch mirror."
            )


def check_documents(described: Description, hits: Iterable[Json]) -> None:
    """Judge by a sample whether an update would be refused, or would overwrite the application's value."""
    for hit in hits:
        source, name = dict(hit.get("_source", {})), f"Document {hit['_id']!r} of {described.index}"
        own = source.pop(OWN_FIELD, None)
        if own is not None and not (isinstance(own, dict) and "stamp" in own):
            raise StorageError(
                f"{name} has a field {OWN_FIELD!r} of its own, which we would overwrite. {MIRROR}"
            )
        if path := next(
            _forbidden(described.mapping, source, "", described.mapping.raw.get("dynamic")), None
        ):
            raise StorageError(
                f"{name} has the field {path!r}, which its mapping has since come to forbid, so it takes no "
                "update. Map that field, or use spsearch mirror."
            )


def _forbidden(mapping: Mapping, source: Json, prefix: str, dynamic: object) -> Iterator[str]:
    """Yield the paths that a strict mapping lacks."""
    for name, value in source.items():
        field = mapping.fields.get(path := prefix + name)
        if field is None and dynamic == "strict":
            # A dotted name may lead into a lenient object, and a runtime field is mapped elsewhere.
            if "." not in name and path not in mapping.raw.get("runtime", ()) and not name.startswith("_"):
                yield path
        elif field and "properties" in field and field.get("enabled", True):
            for inner in value if isinstance(value, list) else [value]:
                if isinstance(inner, dict):
                    yield from _forbidden(mapping, inner, f"{path}.", field.get("dynamic", dynamic))


def setting(described: Description, name: str) -> Any:
    found: Any = described.options
    for part in name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    return found


def _check_source(described: Description) -> None:
    index, source, kind = (
        described.index,
        described.mapping.raw.get("_source", {}),
        setting(described, "mode"),
    )
    if kind == "time_series":
        raise StorageError(f"{index} is a time_series index, which takes no updates. {MIRROR}")
    # Elasticsearch's logsdb mode has a synthetic _source unless it says otherwise.
    usual = "synthetic" if kind == "logsdb" else "stored"
    mode = (source.get("mode") or setting(described, "mapping.source.mode") or usual).lower()
    if source.get("enabled") is False:
        mode = "disabled"
    elif setting(described, "derived_source.enabled") == "true":
        mode = "derived"
    if mode != "stored":
        raise StorageError(
            f"{index} does not store _source (it is {mode}{', as in logsdb' * (kind == 'logsdb')}), "
            f"so updating a document would lose or alter its fields. {MIRROR}"
        )
    for rule in ("excludes", "includes"):
        if source.get(rule):
            raise StorageError(
                f"{index} has _source {rule} ({', '.join(source[rule])}), so updating a document would lose "
                f"the fields that are left out. {MIRROR}"
            )
