"""Rows of cells to documents: what CSV files and workbooks share."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import Document
from spsearch.readers.decoding.source import MAX_EMPTY_ROWS, TOO_EMPTY, Entry, Source
from spsearch.readers.fields.names import fold
from spsearch.readers.formats.headers import Row, extent, is_empty, take_header

_TOTAL = re.compile(
    r"\s*((grand )?totals?( général| general)?|sum|summe|gesamt(summe|ergebnis)?"
    r"|totale|totaal|итого|合計|合计|总计)\s*:?\s*",
    re.I,
)


def table(rows: Iterator[Row], source: Source, *, ragged: bool) -> Iterator[Entry]:
    """Find the header, then yield each row under its names. `ragged` rows may leave out empty cells."""
    source.has_columns = True
    header, rows = take_header(filled(rows, source), source)
    if header is None:
        return
    names = [_name(column, cell) for column, cell in enumerate(header)]
    repeated = _repeated(names, source)
    unnamed = {name for name, cell in zip(names, header, strict=True) if is_empty(cell)}
    needed = extent(header)
    for number, cells in _without_totals(rows, source):
        if isinstance(cells, InputError):
            yield number, cells
        elif cells == header:
            source.settings.notify(f"Passing over the repeated header at {source.at(number)}.")
        elif len(cells) == 1 and cells[0] == "```":
            source.settings.notify(f"Passing over the Markdown code fence at {source.at(number)}.")
        elif not ragged and len(cells) != len(names) and (len(cells) < needed or extent(cells) > len(names)):
            remedy = "Quote any text that holds the delimiter" if len(cells) > needed else "Complete the row"
            problem = f"The row has {len(cells)} cells, but the table has {len(names)} columns."
            yield number, InputError(f"{problem} {remedy}, or pass --delimiter.")
        else:
            document: Document = dict(itertools.zip_longest(names, cells[: len(names)]))
            for name in unnamed:
                if is_empty(document[name]):
                    del document[name]
            for name, columns in repeated.items():
                document[name] = [cells[at] for at in columns if at < len(cells) and not is_empty(cells[at])]
            for column in range(len(names), len(cells)):
                if not is_empty(cells[column]):
                    document[_name(column, None)] = cells[column]
            yield number, document


def filled(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    """Leave out the empty rows."""
    empty = 0
    for number, cells in rows:
        if isinstance(cells, InputError) or not all(map(is_empty, cells)):
            empty = 0
            yield number, cells
        elif (empty := empty + 1) > MAX_EMPTY_ROWS:
            raise InputError(f"{source.at(number)}: {TOO_EMPTY}")


def _without_totals(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    """Leave out a last row that says Total and has no other words."""
    held: Row | None = None
    for row in rows:
        if held:
            yield held
        held = row if isinstance(row[1], list) and _is_total(row[1]) else None
        if not held:
            yield row
    if held:
        source.settings.notify(f"Passing over the row of totals at {source.at(held[0])}.")


def _is_total(cells: list[Any]) -> bool:
    first = cells[0] or next(cell for cell in cells if not is_empty(cell))
    if not isinstance(first, str) or len(first) > 20 or not _TOTAL.fullmatch(first):
        return False
    others = [str(cell) for cell in cells if cell is not first and not is_empty(cell)]
    return len(cells) > 1 and all(any(map(str.isdigit, cell)) and len(cell.split()) <= 3 for cell in others)


def _repeated(names: list[str], source: Source) -> dict[str, list[int]]:
    """Return the columns of each name that has several, as Jira writes a list of labels or comments."""
    repeated: dict[str, list[int]] = {name: [] for name, count in Counter(names).items() if count > 1}
    for column, name in enumerate(names):
        if name in repeated:
            if fold(name) == fold(source.settings.id_field):
                raise InputError(f"{source.name} has two columns named {name!r}. Rename one of them.")
            repeated[name].append(column)
    return repeated


def _name(column: int, cell: Any) -> str:
    return f"column{column + 1}" if is_empty(cell) else " ".join(str(cell).replace("\ufeff", "").split())
