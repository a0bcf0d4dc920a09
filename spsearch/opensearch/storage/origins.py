"""A document's origin, as one keyword among our own fields, so that it is written and deleted with it."""

from collections.abc import Collection, Iterator

from spsearch.cluster.clauses import any_of
from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched
from spsearch.model.origins import Origin
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.index import ServerIndex

_FIELD = f"{OWN_FIELD}.origin"


class ServerOrigins:
    def __init__(self, index: ServerIndex) -> None:
        self._index = index.for_writing()
        self._is_mapped = _FIELD in index.mapping.fields
        # A copy made by _reindex may have mapped it as text, with a keyword below.
        self._field = index.mapping.exact_field(_FIELD) if self._is_mapped else _FIELD

    def prepare(self) -> None:
        if not self._is_mapped:
            own = {"dynamic": False, "properties": {"origin": {"type": "keyword"}}}
            self._index.put("_mapping", {"properties": {OWN_FIELD: own}})
            self._is_mapped = True
        self._index.refresh()  # A writer that crashed may have left documents unsearchable.

    def at(self, path: str) -> Iterator[tuple[str, Origin]]:
        # A space ends the path. Ranges, unlike prefixes, may be of any length.
        below = path.rstrip("/")
        limits = [{"gt": f"{path} ", "lt": f"{path}!"}, {"gt": f"{below}/", "lt": f"{below}0"}]
        return self._find({"bool": {"should": [{"range": {self._field: each}} for each in limits]}})

    def of(self, ids: Collection[str]) -> dict[str, Origin]:
        queries = (
            {"bool": {"filter": [any_of("_id", some), {"exists": {"field": self._field}}]}}
            for some in batched(ids, PAGE - 1)
        )
        return {id: origin for query in queries for id, origin in self._find(query)}

    def _find(self, query: Json) -> Iterator[tuple[str, Origin]]:
        """The sort values hold the whole origin, so no document has to be loaded."""
        if not self._is_mapped:
            return
        index = self._index
        body = {"query": query, "sort": [index.id_field, self._field], "stored_fields": "_none_"}
        for page in index.cluster.pages(index.name, body, index.no_pipeline):
            for id, encoded in (hit["sort"] for hit in page):
                file, depth, stamp, digest, total = encoded.split(" ")
                yield id, Origin(file, int(depth), stamp, digest, int(total))
