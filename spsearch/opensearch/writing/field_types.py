"""Maps the user's other fields in an index that spsearch created, for the server's own queries.

A field takes its type from its first value. A value that does not fit is set aside as JSON in our own
object. It is still returned with the document, and `where` still finds it by its tags.
"""

from typing import Any

from spsearch.cluster.wire import Json
from spsearch.model.documents import Document, values_at
from spsearch.model.settings import is_own
from spsearch.opensearch.storage.index import ServerIndex

_MOST_FIELDS = 200  # With their subfields, well within a server's default limit of 1,000.
_KEYWORD = {"type": "keyword", "ignore_above": 256, "fields": {"text": {"type": "text"}}}
_NUMBER = {"type": "double"}
_MAPPINGS: dict[type, Json] = {str: _KEYWORD, int: _NUMBER, float: _NUMBER, bool: {"type": "boolean"}}
_ACCEPTS = {"double": (int, float), "boolean": (bool,)}


class FieldTypes:
    def __init__(self, index: ServerIndex) -> None:
        self._index = index
        self._properties: Json = dict(index.mapping.raw["properties"])

    def split(self, document: Document) -> tuple[Document, Document]:
        """Return the fields that stay in place and those to set aside, mapping any that are new."""
        if len(self._properties) < _MOST_FIELDS and not document.keys() <= self._properties.keys():
            self._map(document)
        kept: Document = {}
        aside: Document = {}
        for name, value in document.items():
            (kept if not _reserved(name) and _fits(name, value, self._properties) else aside)[name] = value
        return kept, aside

    def _map(self, document: Document) -> None:
        new: Json = {}
        for name in [name for name in document if name not in self._properties]:
            mapping = _MAPPINGS.get(type(next(values_at(document[name], ""), None)))
            mapping = {"type": "keyword"} if name == self._index.settings.id_field else mapping
            plain = name.strip() and name.isprintable() and "." not in name and len(name) <= 100
            if mapping and plain and not _reserved(name) and len(self._properties) + len(new) < _MOST_FIELDS:
                new[name] = mapping
        if new:
            self._index.put("_mapping", {"properties": new})
            self._properties |= new


def _reserved(name: str) -> bool:
    return name.startswith("_") or is_own(name)


def _fits(name: str, value: Any, properties: Json) -> bool:
    head, dot, rest = name.partition(".")
    # A server refuses blank parts of a name, and names beyond 50,000 characters, even where unmapped.
    if not head.strip() or len(name) > 1000 or (dot and not all(map(str.strip, rest.split(".")))):
        return False
    field = properties.get(head)
    if field is not None and "type" in field and "properties" not in field:
        accepted = _ACCEPTS.get(field["type"], (str, int, float, bool))
        return not dot and (type(value) in accepted or all(type(v) in accepted for v in values_at(value, "")))
    inner = field.get("properties", {}) if field else {}
    return all(
        all(_fits(*item, inner) for item in each.items()) if isinstance(each, dict) else field is None
        for each in values_at({rest: value} if dot else value, "")
    )
