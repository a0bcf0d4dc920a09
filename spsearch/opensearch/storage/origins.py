"""A document's origin, as one keyword among our own fields, so that it is written and deleted with it."""

from collections.abc import Collection, Iterator

from spsearch.cluster.clauses import any_of
from spsearch.cluster.requests import PAGE, WRITE_PATIENCE
from spsearch.cluster.wire import Json
from spsearch.model.batches import batched
from spsearch.model.origins import Origin
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.storage.view import View

_FIELD = f"{OWN_FIELD}.origin"


class ServerOrigins:
    def __init__(self, view: View) -> None:
        self._view = view
        self._is_mapped = _FIELD in view.mapping.fields
        # A copy made by _reindex may have mapped it as text, with a keyword below.
        self._field = view.mapping.exact_field(_FIELD) if self._is_mapped else _FIELD

    def prepare(self) -> None:
        view = self._view
        if not self._is_mapped:
            body = {
                "properties": {OWN_FIELD: {"dynamic": False, "properties": {"origin": {"type": "keyword"}}}}
            }
            view.cluster.request("PUT", f"/{view.index}/_mapping", body, patience=WRITE_PATIENCE)
            self._is_mapped = True
        view.cluster.refresh(view.index)  # A writer that crashed may have left documents unsearchable.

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
        view = self._view
        body = {"query": query, "sort": [view.id_field, self._field], "stored_fields": "_none_"}
        for page in view.cluster.pages(view.index, body, patience=WRITE_PATIENCE) if self._is_mapped else ():
            for id, encoded in (hit["sort"] for hit in page):
                file, depth, stamp, digest, total = encoded.split(" ")
                yield id, Origin(file, int(depth), stamp, digest, int(total))
