"""Reads the values of a field: from the tags of a created index, or the keywords of an attached one."""

import re
from collections.abc import Collection

from spsearch.cluster.wire import Json
from spsearch.model.columns import Comparison
from spsearch.model.documents import values_at
from spsearch.model.settings import OWN_FIELD
from spsearch.model.where import any_value, as_text
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, TAGS, document_of, tags_in

_TEXT_TYPES = ("keyword", "constant_keyword", "wildcard")
_PUNCTUATION = re.compile(r"[^A-Za-z0-9\x80-\U0010ffff]")  # What may need an escape in a Lucene pattern.


class ServerColumns:
    def __init__(self, searcher: Searcher) -> None:
        self._searcher, self._index = searcher, searcher.index

    def comparison(self, field: str) -> Comparison:
        mapping = self._index.mapping
        if not self._index.settings.attached:
            return "tags"
        return "text" if mapping.fields[mapping.exact_field(field)].get("type") in _TEXT_TYPES else "typed"

    def all_match(self, field: str, pattern: str, mismatch: str) -> bool:
        """Lucene's patterns have no portable negation, so `mismatch` must find a bad value within a list."""
        if self._index.settings.attached:
            name, prefix = self._index.mapping.exact_field(field), ""
        else:
            name, prefix = TAGS, _PUNCTUATION.sub(r"\\\g<0>", any_value(field).tag_range()[0])
        matching, bad = ({"regexp": {name: f"{prefix}({each})"}} for each in (pattern, mismatch))
        failing = {"bool": {"should": [{"bool": {"must_not": matching}}, bad]}}
        return not self._index.count({"bool": {"filter": [*self._having(field), failing]}})

    def values(self, field: str) -> Collection[str]:
        index = self._index
        paths = index.mapping.source_paths(field) if index.settings.attached else [field]
        # A name with a wildcard or a space in it cannot be asked for alone.
        wanted = {"excludes": [f"{OWN_FIELD}.vector", TAGS, *index.text_paths]}
        if all(path.replace(".", "_").isidentifier() for path in paths):
            wanted = {"includes": [*paths, f"{OWN_FIELD}.aside"]}
        documents = map(document_of, self._searcher.scan(self._having(field), _source=wanted))
        found = (value for document in documents for path in paths for value in values_at(document, path))
        return {as_text(value) for value in found if not isinstance(value, dict)}

    def _having(self, field: str) -> list[Json]:
        if self._index.settings.attached:
            return [HAS_VECTOR, {"exists": {"field": self._index.mapping.exact_field(field)}}]
        return [tags_in(any_value(field))]
