"""Ids for the records that have none under the id field."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import xxhash

from spsearch.model.documents import Document, as_id, values_at, without

IdMaker = Callable[[int, bytes], str]
"""Makes an id from a record's ordinal in its file, and its JSON."""

_KEY = re.compile(r"(?=.*\d)\S{1,100}")
_KEY_NAME = re.compile(r"(?i:(^|[\W_])(id|key|uuid|doi|number|slug)$)|[a-z]I[dD]$")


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


def hashed_ids(path: Path | None) -> IdMaker:
    """Make ids such as news-12-3f9a1c07be, from a file's name, a record's ordinal and a hash."""
    path = path if path and path.is_file() else None
    stem = path.name.partition(".")[0][:40].encode(errors="replace").decode() if path else "stdin"
    seed = xxhash.xxh3_64_intdigest(os.fsencode(path.resolve()) if path else b"")
    # The content is in the id, so that a new export under an old name replaces nothing. Two records
    # with the same stem and ordinal share ten hex digits once in 10^12.
    return lambda ordinal, record: f"{stem}-{ordinal}-{xxhash.xxh3_64_hexdigest(record, seed)[:10]}"


def likely_id(sample: Sequence[Document], text_fields: Sequence[str]) -> str | None:
    """Return a field whose values differ and look like keys. It is only offered: a sample proves little."""
    found = []
    for name in sample[0] if sample[1:] else ():
        values = [document.get(name) for document in sample]
        if name in text_fields or not all(type(value) in (str, int) and value != "" for value in values):
            continue
        named = _KEY_NAME.search(name) is not None
        keys = all(_KEY.fullmatch(str(value)) and any(map(str.isalpha, str(value))) for value in values)
        if (named or keys) and len(set(values)) == len(values):
            found.append((not named, name))
    return min(found, key=lambda each: each[0])[1] if found else None
