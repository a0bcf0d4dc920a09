"""Removes what attaching added. A server cannot drop a field from a mapping, so that stays, unused."""

import orjson

from spsearch.cluster.bulk import Bulk, Change, raise_rejected
from spsearch.cluster.names import Location
from spsearch.cluster.requests import PAGE, WRITE_PATIENCE
from spsearch.errors import ServerError, UsageError
from spsearch.model.engine import Progress
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached.updatable import check_updatable
from spsearch.opensearch.storage.own_fields import HAS_VECTOR
from spsearch.opensearch.storage.view import look
from spsearch.opensearch.writing.lease import Lease

_REMOVE = orjson.dumps(
    {"script": {"source": "ctx._source.remove(params.name)", "params": {"name": OWN_FIELD}}}
)
_MOST_CONFLICTED_PAGES = 20


def detach(location: Location, progress: Progress | None) -> int:
    """The companion goes last, so an interrupted detach can be run again."""
    view = look(location)
    cluster, index = view.cluster, view.index
    if not view.settings.attached:
        raise UsageError(f"spsearch created {index}. To remove it, delete {index} and {view.companion}.")
    check_updatable(view, allow_pipeline=view.state.allow_pipeline)
    lease = Lease(cluster, index)
    bulk = Bulk(cluster, index, lease.hold)
    body = {
        "query": HAS_VECTOR,
        "size": PAGE,
        "_source": False,
        "seq_no_primary_term": True,
        "sort": ["_doc"],
    }
    removed = fruitless = 0
    try:
        while True:
            cluster.refresh(index)
            if not (hits := cluster.search(index, body, patience=WRITE_PATIENCE)["hits"]["hits"]):
                break
            outcome = bulk.send(Change(hit["_id"], _REMOVE, hit, partial=True) for hit in hits)
            raise_rejected(index, outcome.rejected)
            removed += len(outcome.applied)
            fruitless += not outcome.applied
            if fruitless > _MOST_CONFLICTED_PAGES:
                raise ServerError(
                    f"Others keep rewriting {hits[0]['_id']!r}. Run spsearch detach again later."
                )
            if progress:
                progress(len(outcome.applied))
    finally:
        lease.abandon()
    cluster.request("DELETE", f"/{view.companion}", allow=[404])
    return removed
