"""A table as pandas' to_json writes it: by column (its default), by index, split, or one column."""

from typing import Any

from spsearch.model.documents import Document
from spsearch.readers.decoding.source import Source
from spsearch.readers.fields.names import TEXT_NAMES, fold
from spsearch.readers.fields.text import text_candidates

Rows = list[tuple[str, Document]]


def frame_records(frame: Document, source: Source) -> list[Document] | None:
    """Return the rows, or None if the object is not a table. Labels other than 0, 1, 2... become ids."""
    rows = _split(frame) or _series(frame, source) or _by_column_or_index(frame, source)
    if not rows:
        return None
    id_field = source.settings.id_field
    are_row_numbers = all(label == str(number) for number, (label, _) in enumerate(rows))
    if are_row_numbers or any(fold(id_field) in map(fold, row) for _, row in rows):
        return [row for _, row in rows]
    return [{id_field: label, **row} for label, row in rows]


def _series(frame: Document, source: Source) -> Rows | None:
    if all(label.isdigit() and isinstance(text, str | None) for label, text in frame.items()):
        return [(label, {source.settings.text_field: text}) for label, text in frame.items()]
    return None


def _split(frame: Document) -> Rows | None:
    if not {"columns", "data"} <= frame.keys() <= {"columns", "index", "data"}:
        return None
    try:
        labels = frame.get("index") or range(len(frame["data"]))
        if not all(isinstance(cells, list) for cells in frame["data"]):
            return None
        return [
            (str(label), dict(zip(map(str, frame["columns"]), cells, strict=True)))
            for label, cells in zip(labels, frame["data"], strict=True)
        ]
    except (TypeError, ValueError):
        return None


def _by_column_or_index(frame: dict[str, Any], source: Source) -> Rows | None:
    if not frame or not all(isinstance(inner, dict) and inner for inner in frame.values()):
        return None
    settings, labels = source.settings, next(iter(frame.values())).keys()
    if any(name.partition(".")[0] in frame for name in settings.text_fields if "." in name):
        return None
    if not any(isinstance(cell, str | dict | list) for inner in frame.values() for cell in inner.values()):
        return None  # Term counts.
    by_index: Rows = list(frame.items())
    by_column: Rows | None = None
    if all(inner.keys() == labels for inner in frame.values()):
        by_column = [(label, {name: column[label] for name, column in frame.items()}) for label in labels]
    names = TEXT_NAMES | {fold(name) for name in (settings.id_field, *settings.text_fields)}
    if by_column and all(map(str.isdigit, labels)):
        return by_column
    if all(map(str.isdigit, frame)):
        return by_index
    if source.folder:  # There, a file is most likely one record, such as one with a title in each language.
        return None
    if not names.isdisjoint(map(fold, frame)):
        return by_column
    if len(frame) > 1 and all(not names.isdisjoint(map(fold, inner)) for inner in frame.values()):
        return by_index
    for rows in (by_column, by_index) if by_column and len(frame) > 1 else ():
        if text_candidates([row for _, row in rows[:200]], settings.id_field)[0]:
            return rows
    return None
