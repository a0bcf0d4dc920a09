"""Refuses to update documents where the update would do more than add or remove our field."""

from spsearch.cluster.names import Description
from spsearch.errors import StorageError


def check_updatable(described: Description, *, allow_pipeline: bool) -> None:
    index, options = described.index, described.options
    source = described.mapping.raw.get("_source", {})
    mode = source.get("mode") or options.get("mapping", {}).get("source", {}).get("mode") or "stored"
    derived = options.get("derived_source", {}).get("enabled") == "true"
    if source.get("enabled") is False or mode.lower() != "stored" or derived:
        raise StorageError(
            f"{index} does not store _source, so updating a document would lose its fields. "
            "Index a copy with spsearch index instead."
        )
    for kind in ("excludes", "includes"):
        if source.get(kind):
            raise StorageError(
                f"{index} has _source {kind} ({', '.join(source[kind])}), so updating a document would lose "
                "the fields that are left out. Index a copy with spsearch index instead."
            )
    for kind in ("default_pipeline", "final_pipeline"):
        if options.get(kind, "_none") != "_none" and not allow_pipeline:
            raise StorageError(
                f"{index} has the {kind} {options[kind]!r}, which an update may run again on each document. "
                "If that is harmless, run spsearch attach with --allow-pipeline."
            )
