"""The former name of `OpenSearchEngine.filters`."""

from collections.abc import Sequence

from spsearch.cluster.wire import Json
from spsearch.model.where import Condition
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage.index import ServerIndex


def filters(index: ServerIndex, where: Sequence[Condition] = ()) -> list[Json]:
    return Searcher(index).filters(where)
