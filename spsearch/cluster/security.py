"""What a secured cluster lets the caller see."""

import secrets

from spsearch.cluster.requests import Cluster

# How OpenSearch and Elasticsearch refuse an update by a role with a document, field or mask rule.
_RULES = ("FLS or DLS", "field or document level security")
# Where the plugins that can mask a field say who is calling: OpenSearch's, Open Distro's and Search Guard.
_MASKING_PLUGINS = ("/_plugins/_security", "/_opendistro/_security", "/_searchguard")


def supports_masks(cluster: Cluster) -> bool:
    """False only if the server itself says that it has no such plugin. A proxy's 404 proves nothing."""

    def is_absent(plugin: str) -> bool:
        reply = cluster.probe("GET", f"{plugin}/authinfo")
        error = str(reply.get("error"))
        # Elasticsearch 7 takes the path for that of a document, in an index that does not exist.
        return "for uri [" in error or "index_not_found_exception" in error or "invalid_index_name" in error

    return not all(map(is_absent, _MASKING_PLUGINS))


def has_rules(cluster: Cluster, index: str) -> bool | None:
    """Whether a document, field or mask rule limits the caller, or None if the cluster will not tell.

    No call lists a caller's rules. But both servers refuse every update under one, so this tries to update
    a document that does not exist. Of a caller who may not update, that tells nothing.
    """
    if not cluster.is_secured():
        return False
    reply = cluster.probe("POST", f"/{index}/_update/{unused_id()}", {"doc": {}}, {"routing": "spsearch"})
    if any(words in str(reply) for words in _RULES):
        return True
    # Privileges and rules are checked before the index's blocks.
    return False if reply.get("status") == 404 or "cluster_block_exception" in str(reply) else None


def sees_everything(cluster: Cluster, index: str) -> bool:
    """Whether it is certain that the cluster hides nothing in the index from the caller."""
    return has_rules(cluster, index) is False


def unused_id() -> str:
    return f"spsearch-probe-{secrets.token_hex(16)}"
