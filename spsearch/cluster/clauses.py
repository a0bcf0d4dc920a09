"""Query clauses that stay within a server's limits."""

from collections.abc import Collection

from spsearch.cluster.wire import Json
from spsearch.model.batches import batched

_MOST_VALUES = 65_536  # A server's default limit for one terms query.


def any_of(field: str, values: Collection[object]) -> Json:
    parts = [{"terms": {field: part}} for part in batched(values, _MOST_VALUES)]
    return {"match_none": {}} if not parts else parts[0] if len(parts) == 1 else {"bool": {"should": parts}}
