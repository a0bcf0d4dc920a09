"""Removes what attaching added. A server cannot drop a field from a mapping, so that stays, unused."""

from collections.abc import Callable
from dataclasses import replace

from spsearch.cluster.bulk import Bulk, raise_rejected
from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.errors import ServerError, StorageError, UsageError
from spsearch.model.engine import Progress
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached import rewriting
from spsearch.opensearch.attached.preflight import check_updatable
from spsearch.opensearch.attached.replacement import record_target
from spsearch.opensearch.storage.companion import Companion, former_attachment
from spsearch.opensearch.storage.index import find_index
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, own_object
from spsearch.opensearch.writing.lease import Lease
from spsearch.opensearch.writing.position import Position
from spsearch.opensearch.writing.transaction import check_sees_all

_MOST_PASSES = 20


def detach(location: Location, progress: Progress | None) -> int | None:
    """Return how many documents changed, or None if there was nothing to do.

    The companion goes last, so an interrupted detach can be run again. An index that its alias has left,
    or a copy, has no companion and may still have vectors.
    """
    described = describe(location)
    name, index = described.index, find_index(described)
    companion = Companion(location.cluster, name)
    if index and not index.settings.attached:
        raise UsageError(f"spsearch created {name}. To remove it, delete {name} and {companion}.")
    check_sees_all(described)
    if hidden := companion.hidden_state_error():
        raise hidden
    former, removed = former_attachment(location, name), 0
    if index:
        check_updatable(index, allow_pipeline=index.state.allow_pipeline)
        with Lease(companion) as lease:
            removed = _remove_all(index, lease.ensure_held, index.state.keep_versions, progress)
            lease.drop_companion()
    else:
        if location.cluster.count(name, HAS_VECTOR, described.no_pipeline):
            check_updatable(described, allow_pipeline=False)
            removed = _remove_all(described, lambda: None, False, progress)
        if former and former.owner == name:  # It belongs to a deleted index of the same name.
            companion.drop()
    record_target(location, None)
    return removed if former or removed else None


def _remove_all(
    described: Description, ensure_lease: Callable[[], None], keep_versions: bool, progress: Progress | None
) -> int:
    described = replace(described, cluster=described.cluster.with_patience(WRITE_PATIENCE))
    name, bulk = described.index, Bulk(described.cluster, described.index, ensure_lease)
    removed = 0
    for _ in range(_MOST_PASSES):
        now, found = Position(described), False
        described.cluster.refresh(name)
        # Nothing was written after `max_seq_nos`, so these are just the documents that have a vector.
        for shard, page in now.pages(now.max_seq_nos, {"_source": [f"{OWN_FIELD}.aside"]}, HAS_VECTOR):
            if holding := next((hit["_id"] for hit in page if "aside" in own_object(hit)), None):
                raise StorageError(
                    f"{name} is a copy of an index that spsearch created, and {holding!r} has values "
                    f"that are only in {OWN_FIELD}.aside. Export the original to get whole documents."
                )
            found, keep_versions = True, keep_versions or rewriting.has_external_versions(page)
            wanted = [(hit, None) for hit in page]
            outcome = rewriting.rewrite(described, shard, bulk, wanted, keep_versions=keep_versions)
            raise_rejected(name, outcome.rejected)
            removed += len(outcome.applied)
            if progress:
                progress(len(outcome.applied))
        if not found:
            return removed
    raise ServerError(f"Others keep writing our object back into {name}. Run spsearch detach again later.")
