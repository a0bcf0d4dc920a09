"""Finds out, while changing nothing, whether the cluster would refuse a step of attaching."""

import orjson

from spsearch.cluster.bulk import Bulk, Change
from spsearch.cluster.changes import position
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.security import unused_id
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, StorageError
from spsearch.opensearch.attached.updatable import MIRROR, setting
from spsearch.opensearch.storage.companion import create_index, has_companion
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import STATE_ID, companion_of
from spsearch.opensearch.writing.transaction import check_sees_all

_LONGEST_NAME = 255  # Bytes. This and the next two are the servers' own limits or defaults.
_MOST_FIELDS = 1000
_MOST_SHARDS = 1000
_NO_SUCH_TYPE = "spsearch_probe"


def check_possible(described: Description, new_mapping: Json) -> None:
    cluster, index = described.cluster, described.index
    if len(companion_of(index).encode()) > _LONGEST_NAME:
        raise StorageError(f"The name {index:.40}... leaves no room for its companion's. {MIRROR}")
    _check_field_limit(described, new_mapping)
    needs_companion = not has_companion(cluster, index)
    _check_cluster(described, needs_companion)
    position(described)
    # A recount is a scripted aggregation.
    scripts = {"map_script": "return", "combine_script": "return 0", "reduce_script": "return 0"}
    nothing = {"query": {"ids": {"values": [unused_id()]}}, "aggs": {"probe": {"scripted_metric": scripts}}}
    cluster.search(index, {"size": 0, **nothing})
    if cluster.is_secured():
        check_sees_all(described)
        _try_privileges(described, needs_mapping=bool(new_mapping), needs_companion=needs_companion)


def _check_field_limit(described: Description, new_mapping: Json) -> None:
    there = described.mapping.fields.keys()
    added = Mapping(described.index, new_mapping).fields.keys() - there
    limit = int(setting(described, "mapping.total_fields.limit") or _MOST_FIELDS)
    if added and len(there) + len(added) > limit:
        raise StorageError(
            f"{described.index} has {len(there):,} of the {limit:,} fields that it may have, and attaching "
            f"adds {len(added)}. Raise index.mapping.total_fields.limit, or use spsearch mirror."
        )


def _check_cluster(described: Description, needs_companion: bool) -> None:
    """A user may lack the right to ask. `_try_privileges` then meets the same refusals."""
    cluster = described.cluster
    params = {"include_defaults": "true", "flat_settings": "true"}
    layers = cluster.request("GET", "/_cluster/settings", params=params, allow=[401, 403, 404])
    chosen = layers.get("defaults", {}) | layers.get("persistent", {}) | layers.get("transient", {})
    for block in ("read_only", "read_only_allow_delete", *["create_index"] * needs_companion):
        if chosen.get(f"cluster.blocks.{block}") == "true":
            raise StorageError(
                f"The cluster has cluster.blocks.{block} set. Lift it, or use spsearch mirror."
            )
    if (
        needs_companion
        and layers
        and (health := cluster.request("GET", "/_cluster/health", allow=[401, 403]))
    ):
        shards = sum(health[f"{kind}_shards"] for kind in ("active", "initializing", "unassigned"))
        limit = int(chosen.get("cluster.max_shards_per_node", _MOST_SHARDS)) * health["number_of_data_nodes"]
        if shards >= limit:
            raise StorageError(
                f"The cluster has {shards:,} of the {limit:,} shards that it may have, so there is no room "
                "for the companion. Raise cluster.max_shards_per_node, or use spsearch mirror."
            )


def _try_privileges(described: Description, *, needs_mapping: bool, needs_companion: bool) -> None:
    """Send each kind of write in a form that does nothing. The cluster checks the privilege first."""
    cluster, index, companion = described.cluster, described.index, companion_of(described.index)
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
    cluster.request("PUT", f"/{companion}/_doc/{STATE_ID}", {}, {"require_alias": "true"}, allow=[404])
    cluster.request("POST", f"/{companion}/_refresh", allow=[404])
    cluster.request("POST", f"/{companion}/_search", {"size": 0}, allow=[404])
    cluster.request("POST", f"/{companion}/_mget", {"ids": [STATE_ID]})
    if needs_companion:
        impossible = {"mappings": {"properties": {"probe": {"type": _NO_SUCH_TYPE}}}}
        try:
            create_index(cluster, companion, template("histograms") | impossible)
        except ServerError as refusal:
            if _NO_SUCH_TYPE not in str(refusal) and "already_exists" not in str(refusal):
                raise
