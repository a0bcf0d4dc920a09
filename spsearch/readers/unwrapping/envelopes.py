"""An API's reply, such as {"total": 2, "items": [...]}, whose records are in a list somewhere inside."""

import re
from collections.abc import Iterator
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import EXPORTED, Document
from spsearch.model.rich_text import is_tree
from spsearch.readers.decoding.source import Source
from spsearch.readers.fields.names import fold, name_list
from spsearch.readers.fields.text import has_prose, text_candidates

Keys = tuple[str, ...]

_MAX_KEYS = 8  # GraphQL's data.organization.projectV2.items.nodes takes five.
_LIST_NAMES = frozenset(
    {"data", "docs", "documents", "edges", "hits", "issues", "items", "nodes", "records", "results", "rows"}
    | {"value", "values"}
)
_NOT_RECORDS = frozenset({"aggregations", "suggest", "_shards", "errors", "extensions", "schema", "included"})
# As a search server, GraphQL, GitHub and Jira write them.
_ERROR_REPLIES = ({"error", "status"}, {"errors"}, {"message", "documentation_url"}, {"errorMessages"})
_OPTIONAL_ERROR_KEYS = frozenset({"status", "errors", "extensions"})
_PAGING = re.compile(
    r"total|count|page|next|prev|start|max|offset|limit|cursor|more|last|took|timed_out|terminated|scroll"
    r"|pit_id|expand|incomplete|meta|links|odata|warning|search_?type|^(names|ok|success|status|object|url)$",
    re.I,
)


def envelope_records(document: Document, source: Source, *, outermost: bool) -> list[Document] | None:
    """Return the records in an envelope, or None if the object is not one.

    An object that stands in an array or on a line is more likely a record, so there it counts as an envelope
    only if its other keys are about paging.
    """
    if (wanted := source.settings.records) is not None:
        return _named_list(document, wanted, source, required=outermost)
    if _is_record(document, source):
        if outermost and not source.folder and (inner := prose_lists(document)):
            source.notify(
                f"Reading each whole object of {source.name} as a document. "
                f"Pass --records {inner[0]} if the documents are those under it."
            )
        return None
    if outermost and not source.folder:
        _refuse_error_reply(document, source)
    lists = dict(_lists(document))
    found = [keys for keys in lists if has_prose(lists[keys])]
    found = found or [keys for keys in lists if keys[-1] in _LIST_NAMES]
    if not found and len(lists) == 1 and all(lists.values()):
        found = list(lists)
    if not found or not _is_envelope(document, found, outermost):
        return None
    if len(found) > 1 and any(lists[keys] for keys in found):
        paths = name_list([".".join(keys) for keys in found])
        raise InputError(f"{source.name} has several lists of records. Pass --records with one of: {paths}.")
    announce(found[0], source)
    return lists[found[0]]


def holds_records(around: Document, keys: Keys, first: Document, source: Source) -> bool:
    """Judge a list that is too long to see whole, by what came before it and by its first object."""
    if source.settings.records is not None:
        return ".".join(keys) == source.settings.records
    return not _is_record(around, source) and _NOT_RECORDS.isdisjoint(keys) and has_prose([first])


def prose_lists(document: Document) -> list[str]:
    """Return the dotted paths of the lists whose records have text."""
    return [".".join(keys) for keys, records in _lists(document) if has_prose(records)]


def announce(keys: Keys, source: Source) -> None:
    source.notify(f"Reading the documents under {'.'.join(keys)!r} in {source.folder or source.name}.")


def _is_record(document: Document, source: Source) -> bool:
    """Whether an object has an id or a text of its own."""
    settings = source.settings
    if settings.id_field in document or EXPORTED in document:
        return True
    names = (settings.id_field, "_id", "text", *settings.text_fields)
    return not {fold(name.partition(".")[0]) for name in names}.isdisjoint(map(fold, document))


def _refuse_error_reply(document: Document, source: Source) -> None:
    """A script that saves a server's reply may have saved an error."""
    filled = {key for key, value in document.items() if value}
    if any(marks <= filled <= marks | _OPTIONAL_ERROR_KEYS for marks in _ERROR_REPLIES):
        raise InputError(
            f"{source.name} is a server's error, and has no records: {document!r:.200}. Export it again."
        )


def _named_list(document: Document, wanted: str, source: Source, *, required: bool) -> list[Document] | None:
    lists = {".".join(keys): found for keys, found in _lists(document, skip=frozenset())}
    if wanted not in lists and required:
        there = f"one of: {name_list(list(lists))}" if lists else "another, or leave it out"
        raise InputError(f"{source.name} has no list of records {wanted!r}. Pass --records with {there}.")
    return lists.get(wanted)


def _lists(
    value: Any, keys: Keys = (), skip: frozenset[str] = _NOT_RECORDS
) -> Iterator[tuple[Keys, list[Document]]]:
    if isinstance(value, list):
        records = [element for element in value if element is not None]  # GraphQL's hidden nodes are null.
        if all(isinstance(element, dict) for element in records):
            yield keys, records
    elif isinstance(value, dict) and len(keys) < _MAX_KEYS and not (keys and is_tree(value)):
        for key, inner in value.items():
            if key not in skip and not (key == "edges" and value.get("nodes")):  # Both hold the same records.
                yield from _lists(inner, (*keys, key), skip)


def _is_envelope(document: Document, found: list[Keys], outermost: bool) -> bool:
    rest = {key: value for key, value in document.items() if all(key != keys[0] for keys in found)}
    named = any(keys[-1] in _LIST_NAMES for keys in found)
    if outermost:
        return named or not text_candidates([rest], "")[0]
    return bool(named or rest) and all(key in _NOT_RECORDS or _PAGING.search(key) for key in rest)
