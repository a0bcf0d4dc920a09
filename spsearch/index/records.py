"""Checks the documents that a user gives, and makes records of them."""

from collections.abc import Mapping
from typing import Any

import orjson

from spsearch.analysis import Analyzer
from spsearch.errors import InputError
from spsearch.model.documents import (
    MAX_DEPTH,
    MAX_DOCUMENT_BYTES,
    Document,
    Record,
    as_id,
    texts_of,
    values_at,
    without,
)
from spsearch.model.settings import Settings


def record(given: Any, settings: Settings, analyzer: Analyzer | None) -> Record:
    """With no analyzer, as on an attached index, the engine fills in the vector."""
    if not isinstance(given, Mapping):
        raise InputError(f"{given!r:.60} is not a document. Give a mapping such as {{'id': 1, 'text': '…'}}.")
    ids = list(values_at(given, settings.id_field))
    if len(ids) != 1:
        raise InputError(
            f"A document has {len(ids) or 'no'} values for {settings.id_field!r} "
            f"(its fields are {', '.join(map(str, given)):.200}). Give every document one id there."
        )
    id = as_id(ids[0])
    try:
        document = _as_json({**given, settings.id_field: id} if settings.id_field in given else dict(given))
        vector = analyzer.vector(texts_of(document, settings.text_fields)) if analyzer else {}
    except InputError as error:
        raise InputError(f"Document {id!r}: {error}") from None
    return Record(id, document if settings.keep_text else without(document, settings.text_fields), vector)


def _as_json(given: dict[str, Any]) -> Document:
    """Copy through JSON, so that both engines keep the same thing: a date becomes text, NaN null."""
    try:
        encoded = orjson.dumps(given, option=orjson.OPT_SERIALIZE_NUMPY, default=_plain)
    except TypeError as error:
        raise InputError(f"It cannot be stored as JSON ({error}). Convert that value to text.") from None
    if len(encoded) > MAX_DOCUMENT_BYTES:
        raise InputError(f"It is {len(encoded):,} bytes, over the limit of {MAX_DOCUMENT_BYTES:,}. Split it.")
    document: Document = orjson.loads(encoded)
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        inner = (value.values() if isinstance(value, dict) else value for value in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
        if not level:
            return document
    raise InputError(f"It nests more than {MAX_DEPTH} levels deep. Flatten it.")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "isoformat"):  # Subclasses of datetime, such as pandas' Timestamp.
        return value.isoformat()
    raise TypeError
