"""Puts our object into the application's documents, or takes it out, and changes nothing else.

A partial update is conditional on the version that was read, so the application's later write always wins.
But it raises `_version`, and the application's next write then fails if it sets versions itself. For such
an application we write the whole document again under the version that it has.
"""

from collections.abc import Iterable, Sequence

import orjson

from spsearch.cluster.bulk import Bulk, Change, Outcome, version_of
from spsearch.cluster.changes import Primary
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.wire import Json, dumps
from spsearch.model.batches import batched
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.writing.position import Position

# Documents between a read and its write. A write of an equal version that falls between them is lost.
_REWRITE_BATCH = 100
# Elasticsearch leaves these out of the _source that it returns, or infers them again on a whole write.
_LOSSY_TYPES = ("semantic_text", "dense_vector", "sparse_vector", "rank_vectors")
_REMOVE = {"script": {"source": "ctx._source.remove(params.name)", "params": {"name": OWN_FIELD}}}


def has_external_versions(hits: Iterable[Json]) -> bool:
    """The server's own versions start at 1, and cannot outnumber the writes to the shard."""
    return any(not 1 <= hit["_version"] <= hit["_seq_no"] + 1 for hit in hits)


def _lossy_type(mapping: Mapping) -> str | None:
    """Return the type of a field, if there is one, that writing a whole document back would lose or redo."""
    types = (field.get("type") for field in mapping.fields.values())
    return next((each for each in types if each in _LOSSY_TYPES), None)


def rewrite(
    described: Description,
    shard: Primary,
    bulk: Bulk,
    wanted: Sequence[tuple[Json, Json | None]],
    *,
    keep_versions: bool,
) -> Outcome:
    """Give each hit its object, or take ours away where that is None."""
    if wanted:
        Position(described)  # This raises if the index was just deleted. A write would create it again.
    if not keep_versions or _lossy_type(described.mapping):
        return bulk.send(_partial(described.mapping, hit, own) for hit, own in wanted)
    outcome = Outcome()
    for batch in batched(wanted, _REWRITE_BATCH):
        writes = []
        for (hit, own), now in zip(batch, _read_again(described, shard, batch), strict=True):
            if now.get("found") and version_of(now) == version_of(hit):
                source = now["_source"]
                before = source.pop(OWN_FIELD, None)
                if own:  # Merged, as by a partial update, since values may have been set aside in it.
                    source[OWN_FIELD] = (before if isinstance(before, dict) else {}) | own
                writes.append(Change(hit["_id"], dumps(source), hit, same_version=True))
            else:
                outcome.conflicts.append(Change(hit["_id"], None, hit))
        bulk.send(writes, outcome)
    return outcome


def conflict_warning(described: Description, *, keep_versions: bool) -> str:
    if not keep_versions:
        versions = (
            "Each rewrite also raises _version by 1, so if your application sets versions itself "
            "(version_type=external), its next write may get a 409: attach with --keep-versions."
        )
    elif kind := _lossy_type(described.mapping):
        versions = (
            f"Its versions are external, and with a {kind} field they cannot be kept. Each rewrite raises "
            "_version by 1, so your application's next write gets a 409 unless its version is higher still."
        )
    else:
        versions = (
            "Its external versions stay as they are, but a write that repeats a version "
            "(version_type=external_gte) at the moment of a rewrite can be lost."
        )
    return (
        f"spsearch rewrites each document of {described.index}, now and after it changes, and a write with "
        f"an if_seq_no from before a rewrite gets a 409. {versions} To rule out both, use spsearch mirror, "
        "which only reads."
    )


def _partial(mapping: Mapping, hit: Json, own: Json | None) -> Change:
    # An object that was copied in may be right and yet not be indexed, so it is written even if equal.
    update = {"doc": {OWN_FIELD: own}, "detect_noop": False}
    # Where there is a semantic_text field, Elasticsearch refuses a script in a bulk. A null then stays.
    by_script = own is None and all(field.get("type") != "semantic_text" for field in mapping.fields.values())
    return Change(hit["_id"], orjson.dumps(_REMOVE if by_script else update), hit, partial=True)


def _read_again(described: Description, shard: Primary, batch: Sequence[tuple[Json, object]]) -> list[Json]:
    docs = [
        {"_id": hit["_id"], **({"routing": hit["_routing"]} if "_routing" in hit else {})} for hit, _ in batch
    ]
    path, params = f"/{described.index}/_mget", {"preference": shard.copy_preference}
    return list(described.cluster.request("POST", path, {"docs": docs}, params, exact=True)["docs"])
