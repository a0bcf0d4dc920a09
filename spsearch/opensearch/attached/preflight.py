"""Checks, before anything changes, that the cluster will allow attaching and that no update does harm."""

from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from spsearch.cluster.bulk import Bulk, Change
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.security import unused_id
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, StorageError
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.companion import STATE_ID, Companion, create_index
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.writing.position import Position
from spsearch.opensearch.writing.transaction import check_sees_all

_LONGEST_NAME = 255  # Bytes. This and the next two are the servers' own limits or defaults.
_MOST_FIELDS = 1000
_MOST_SHARDS = 1000
_NO_SUCH_TYPE = "spsearch_probe"
_USE_MIRROR = "Use spsearch mirror, which only reads."
# Settings that are "true" on an index which takes no updates, and what each says of it.
_NO_UPDATES = {
    "blocks.write": "has a write block",
    "blocks.read_only": "is read-only",
    "blocks.read_only_allow_delete": "is read-only, probably because a disk is full",
    "append_only.enabled": "is append-only",
    "xpack.ccr.following_index": "follows another cluster",
}


def check_updatable(described: Description, *, allow_pipeline: bool) -> None:
    """Refuse an index where an update would fail, or would do more than add or remove our field."""
    index = described.index
    _check_source(described)
    for name, what in _NO_UPDATES.items():
        if _setting(described, name) == "true":
            raise StorageError(f"{index} {what} (index.{name}), so it takes no updates. {_USE_MIRROR}")
    for kind in ("default_pipeline", "final_pipeline"):
        if (pipeline := _setting(described, kind)) not in (None, "_none") and not allow_pipeline:
            raise StorageError(
                f"{index} has the {kind} {pipeline!r}, which an update may run again on each document. "
                "If that is harmless, run spsearch attach with --allow-pipeline. If not, use spsearch mirror."
            )


def check_documents(described: Description, hits: Iterable[Json]) -> None:
    """Judge by a sample whether an update would be refused, or would overwrite the application's value."""
    mapping = described.mapping
    for hit in hits:
        source, name = dict(hit.get("_source", {})), f"Document {hit['_id']!r} of {described.index}"
        own = source.pop(OWN_FIELD, None)
        if own is not None and not (isinstance(own, dict) and "stamp" in own):
            raise StorageError(
                f"{name} has a field {OWN_FIELD!r} of its own, which we would overwrite. {_USE_MIRROR}"
            )
        if path := next(_unmapped_paths(mapping, source, "", mapping.raw.get("dynamic")), None):
            raise StorageError(
                f"{name} has the field {path!r}, which its mapping has since come to forbid, so it takes no "
                "update. Map that field, or use spsearch mirror."
            )


def check_attachable(described: Description, new_mapping: Json) -> None:
    """Check the limits, blocks and privileges that attaching would meet."""
    cluster, index = described.cluster, described.index
    companion = Companion(cluster, index)
    if len(companion.name.encode()) > _LONGEST_NAME:
        raise StorageError(f"The name {index:.40}... leaves no room for its companion's. {_USE_MIRROR}")
    _check_field_limit(described, new_mapping)
    needs_companion = not companion.exists()
    _check_cluster(described, needs_companion)
    Position(described)  # This raises unless we can read the sequence numbers, which a sync needs.
    # A recount is a scripted aggregation.
    scripts = {"map_script": "return", "combine_script": "return 0", "reduce_script": "return 0"}
    nothing = {"query": {"ids": {"values": [unused_id()]}}, "aggs": {"probe": {"scripted_metric": scripts}}}
    cluster.search(index, {"size": 0, **nothing})
    if cluster.is_secured():
        check_sees_all(described)
        _try_privileges(described, needs_mapping=bool(new_mapping), needs_companion=needs_companion)


def _unmapped_paths(mapping: Mapping, source: Json, prefix: str, dynamic: object) -> Iterator[str]:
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
                    yield from _unmapped_paths(mapping, inner, f"{path}.", field.get("dynamic", dynamic))


def _setting(described: Description, name: str) -> Any:
    found: Any = described.options
    for part in name.split("."):
        found = found.get(part) if isinstance(found, dict) else None
    return found


def _check_source(described: Description) -> None:
    index, source = described.index, described.mapping.raw.get("_source", {})
    kind = _setting(described, "mode")
    if kind == "time_series":
        raise StorageError(f"{index} is a time_series index, which takes no updates. {_USE_MIRROR}")
    # Elasticsearch's logsdb mode has a synthetic _source unless it says otherwise.
    usual = "synthetic" if kind == "logsdb" else "stored"
    mode = (source.get("mode") or _setting(described, "mapping.source.mode") or usual).lower()
    if source.get("enabled") is False:
        mode = "disabled"
    elif _setting(described, "derived_source.enabled") == "true":
        mode = "derived"
    if mode != "stored":
        raise StorageError(
            f"{index} does not store _source (it is {mode}{', as in logsdb' * (kind == 'logsdb')}), "
            f"so updating a document would lose or alter its fields. {_USE_MIRROR}"
        )
    for rule in ("excludes", "includes"):
        if source.get(rule):
            raise StorageError(
                f"{index} has _source {rule} ({', '.join(source[rule])}), so updating a document would lose "
                f"the fields that are left out. {_USE_MIRROR}"
            )


def _check_field_limit(described: Description, new_mapping: Json) -> None:
    existing = described.mapping.fields.keys()
    added = Mapping(described.index, new_mapping).fields.keys() - existing
    limit = int(_setting(described, "mapping.total_fields.limit") or _MOST_FIELDS)
    if added and len(existing) + len(added) > limit:
        raise StorageError(
            f"{described.index} has {len(existing):,} of the {limit:,} fields that it may have, and "
            f"attaching adds {len(added)}. Raise index.mapping.total_fields.limit, or use spsearch mirror."
        )


def _check_cluster(described: Description, needs_companion: bool) -> None:
    """A user may lack the right to ask. `_try_privileges` then meets the same refusals."""
    cluster = described.cluster
    params = {"include_defaults": "true", "flat_settings": "true"}
    settings = cluster.request("GET", "/_cluster/settings", params=params, allow=[401, 403, 404])
    chosen = settings.get("defaults", {}) | settings.get("persistent", {}) | settings.get("transient", {})
    for block in ("read_only", "read_only_allow_delete", *["create_index"] * needs_companion):
        if chosen.get(f"cluster.blocks.{block}") == "true":
            raise StorageError(
                f"The cluster has cluster.blocks.{block} set. Lift it, or use spsearch mirror."
            )
    if not needs_companion or not settings:
        return
    if health := cluster.request("GET", "/_cluster/health", allow=[401, 403]):
        shards = sum(health[f"{kind}_shards"] for kind in ("active", "initializing", "unassigned"))
        limit = int(chosen.get("cluster.max_shards_per_node", _MOST_SHARDS)) * health["number_of_data_nodes"]
        if shards >= limit:
            raise StorageError(
                f"The cluster has {shards:,} of the {limit:,} shards that it may have, so there is no room "
                "for the companion. Raise cluster.max_shards_per_node, or use spsearch mirror."
            )


def _try_privileges(described: Description, *, needs_mapping: bool, needs_companion: bool) -> None:
    """Send each kind of write in a form that does nothing. The cluster checks the privilege first."""
    cluster, index = described.cluster, described.index
    companion = Companion(cluster, index)
    absent = {"_seq_no": 0, "_primary_term": 1, "_routing": "spsearch"}
    update = Change(unused_id(), orjson.dumps({"doc": {}}), absent, partial=True)
    if rejected := Bulk(cluster, index, lambda: None).send([update]).rejected:
        raise ServerError(
            f"{index} refuses your updates ({rejected[0][1]}). "
            "Grant the privileges listed in docs/connections.md, or use spsearch mirror.",
            403,
        )
    cluster.refresh(index)
    if needs_mapping:
        cluster.request("PUT", f"/{index}/_mapping", {"properties": {}})
    # The companion is no alias, so this write is refused whether or not it exists.
    cluster.request("PUT", companion.state_path, {}, {"require_alias": "true"}, allow=[404])
    cluster.request("POST", f"/{companion}/_refresh", allow=[404])
    cluster.request("POST", f"/{companion}/_search", {"size": 0}, allow=[404])
    cluster.request("POST", f"/{companion}/_mget", {"ids": [STATE_ID]})
    if needs_companion:
        impossible = {"mappings": {"properties": {"probe": {"type": _NO_SUCH_TYPE}}}}
        try:
            create_index(cluster, companion.name, template("histograms") | impossible)
        except ServerError as refusal:
            if _NO_SUCH_TYPE not in str(refusal) and "already_exists" not in str(refusal):
                raise
