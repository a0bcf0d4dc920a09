"""An index's documents, in a form that gives the same scores when it is read back."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from spsearch.analysis import document_vector
from spsearch.errors import InputError
from spsearch.model.documents import EXPORTED, Document, Record, set_id, values_at
from spsearch.model.settings import Settings


def exported(records: Iterable[Record], settings: Settings) -> Iterator[Document]:
    """The first document carries the settings. Each carries its counts, if its text would not give them."""
    if settings.attached:
        warnings.warn(
            "The export holds the server's term counts, so documents keep their scores. A text example may "
            "be split into other terms. To count afresh, index the export with --analyzer and a language.",
            stacklevel=2,
        )
        settings = replace(settings, analyzer="standard")
    own: dict[str, Any] = {"settings": settings.to_json()}
    for record in records:
        document = record.document
        if settings.id_field in document or not any(True for _ in values_at(document, settings.id_field)):
            set_id(document, settings.id_field, record.id)
        if not _gives_its_vector(record, settings):
            own["counts"] = dict(record.vector)
        yield document | {EXPORTED: own} if own else document
        own = {}


def _gives_its_vector(record: Record, settings: Settings) -> bool:
    try:
        return dict(document_vector(record.document, settings)) == dict(record.vector)
    except InputError:  # An application's field may hold what only its server can analyse.
        return False
