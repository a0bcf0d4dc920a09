"""Ids for the records that have none under the id field."""

import os
from collections.abc import Callable

import xxhash

from spsearch.errors import InputError
from spsearch.model.documents import Document, as_id, values_at, without
from spsearch.readers.fields import has_field
from spsearch.readers.inputs import Input


def other_id(document: Document, id_field: str) -> str | None:
    """Return an id that is nested, or take one from `_id`, under which servers and MongoDB export it."""
    values = [value for value in values_at(document, id_field) if value != ""]
    if values:
        # Moved to the top level under its dotted name, which a server takes for the same field.
        document.update(without(document, [id_field]))
        return as_id(values[0] if len(values) == 1 else values)
    given = document.pop("_id", None) if id_field == "id" else None
    if isinstance(given, dict):
        given = given.get("$oid", given)
    return None if given is None else as_id(given)


def id_maker(current: Input) -> Callable[[int, bytes], str]:
    """Return what makes an id from a record's ordinal and JSON. It refuses where other records have ids."""
    source = current.source
    id_field = source.settings.id_field

    def refuse(_ordinal: int, _record: bytes) -> str:
        raise InputError(f"The record has no {id_field!r}. Give it one, or pass another --id-field.")

    if any(has_field(document, id_field) or "_id" in document for document in current.sample):
        return refuse
    if source.has_field_names and current.sample:
        source.settings.notify(
            f"{source.name} has no field {id_field!r}, so ids are made from each record's place and content. "
            "Pass --id-field to use your own."
        )
    path = source.path if source.path and source.path.is_file() else None
    stem = path.name.partition(".")[0][:40].encode(errors="replace").decode() if path else "stdin"
    seed = xxhash.xxh3_64_intdigest(os.fsencode(path.resolve()) if path else b"")
    # The content is in the id, so that a new export under an old name replaces nothing. Two records
    # with the same stem and ordinal share ten hex digits once in 10^12.
    return lambda ordinal, record: f"{stem}-{ordinal}-{xxhash.xxh3_64_hexdigest(record, seed)[:10]}"
