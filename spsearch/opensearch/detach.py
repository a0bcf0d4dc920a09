"""Removes what attaching added. A server cannot drop a field from a mapping, so that stays, unused."""

import orjson

from spsearch.errors import ServerError, UsageError
from spsearch.model.engine import Progress
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.bulk import Bulk, Change, raise_rejected
from spsearch.opensearch.lease import Lease
from spsearch.opensearch.link import PAGE, WRITE_PATIENCE, Location
from spsearch.opensearch.safety import check_updatable
from spsearch.opensearch.site import look
from spsearch.opensearch.stored import HAS_VECTOR

_REMOVE = orjson.dumps(
    {"script": {"source": "ctx._source.remove(params.name)", "params": {"name": OWN_FIELD}}}
)
_MOST_CONFLICTED_PAGES = 20


def detach(location: Location, progress: Progress | None) -> int:
    """The companion goes last, so an interrupted detach can be run again."""
    site = look(location)
    link, index = site.link, site.index
    if not site.settings.attached:
        raise UsageError(f"spsearch created {index}. To remove it, delete {index} and {site.companion}.")
    check_updatable(site, allow_pipeline=site.state.allow_pipeline)
    lease = Lease(link, index)
    bulk = Bulk(link, index, lease.hold)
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
            link.refresh(index)
            if not (hits := link.search(index, body, patience=WRITE_PATIENCE)["hits"]["hits"]):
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
    link.request("DELETE", f"/{site.companion}", allow=[404])
    return removed
