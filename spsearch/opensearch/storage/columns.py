"""The values of a field: in the tags of an index that spsearch created, or in an application's keywords."""

from collections.abc import Collection

from spsearch.cluster.wire import Json
from spsearch.model.columns import Comparison
from spsearch.model.documents import values_at
from spsearch.model.settings import OWN_FIELD
from spsearch.model.where import any_value, as_text
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, TAGS, document_of
from spsearch.opensearch.storage.view import View

_TEXT_TYPES = ("keyword", "constant_keyword", "wildcard")


class ServerColumns:
    def __init__(self, view: View) -> None:
        self._view = view

    def comparison(self, field: str) -> Comparison:
        mapping = self._view.mapping
        if not self._view.settings.attached:
            return "tags"
        return "text" if mapping.fields[mapping.exact_field(field)].get("type") in _TEXT_TYPES else "typed"

    def all_match(self, field: str, pattern: str, telltale: str) -> bool:
        """Lucene's patterns have no portable negation, so `telltale` must find a mismatch within a list."""
        view = self._view
        if view.settings.attached:
            name, start = view.mapping.exact_field(field), ""
        else:
            start = "".join(
                f"\\{each}" if each.isascii() and not each.isalnum() else each
                for each in any_value(field).tag_range()[0]
            )
            name = TAGS
        usual, odd = ({"regexp": {name: f"{start}({each})"}} for each in (pattern, telltale))
        failing = {"bool": {"should": [{"bool": {"must_not": usual}}, odd]}}
        query = {"bool": {"filter": [*self._having(field), failing]}}
        # With size 0 the server caches the answer until the index changes.
        reply = view.cluster.search(view.index, {"size": 0, "track_total_hits": True, "query": query})
        return not reply["hits"]["total"]["value"]

    def values(self, field: str) -> Collection[str]:
        view = self._view
        path = view.mapping.fields[field]["source"] if view.settings.attached else field
        # A name with a wildcard or a space in it cannot be asked for alone.
        wanted = {"excludes": [f"{OWN_FIELD}.vector", TAGS, *view.text_paths]}
        if path.replace(".", "_").isidentifier():
            wanted = {"includes": [path, f"{OWN_FIELD}.aside"]}
        body = {
            "query": {"bool": {"filter": self._having(field)}},
            "sort": [view.id_field],
            "_source": wanted,
        }
        hits = (hit for page in view.cluster.pages(view.index, body) for hit in page)
        found = (value for hit in hits for value in values_at(document_of(hit), path))
        return {as_text(value) for value in found if not isinstance(value, dict)}

    def _having(self, field: str) -> list[Json]:
        view = self._view
        if view.settings.attached:
            return [HAS_VECTOR, {"exists": {"field": view.mapping.exact_field(field)}}]
        low, high = any_value(field).tag_range()
        return [{"range": {TAGS: {"gte": low, "lt": high}}}]
