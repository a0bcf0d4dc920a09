"""What CSV files and workbooks share: finding the header, and turning the rows below it into records."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import Document
from spsearch.readers.decoding.source import MAX_EMPTY_ROWS, TOO_EMPTY, Entry, Source
from spsearch.readers.fields.names import TEXT_NAMES, fold, name_list
from spsearch.readers.settings import ReadSettings

Row = tuple[int, list[Any] | InputError]

HEAD_ROWS = 30  # The rows in which a header is looked for: more than a title block takes.
_HEAD_CHARACTERS = 2**20
_NAME_WORDS = 5  # A cell with more words than this is more likely a text than a column's name.
_TOTAL = re.compile(
    r"\s*((grand )?totals?( général| general)?|sum|summe|gesamt(summe|ergebnis)?"
    r"|totale|totaal|итого|合計|合计|总计)\s*:?\s*",
    re.I,
)


def table(rows: Iterator[Row], source: Source, *, ragged: bool) -> Iterator[Entry]:
    """Find the header, then yield each row under its names. `ragged` rows may leave out empty cells."""
    source.has_columns = True
    header, rows = _take_header(non_empty(rows, source), source)
    if header is None:
        return
    names = [_column_name(column, cell) for column, cell in enumerate(header)]
    repeated = _repeated_columns(names, source)
    unnamed = {name for name, cell in zip(names, header, strict=True) if _is_empty(cell)}
    needed = _width(header)
    for number, cells in _without_totals(rows, source):
        if isinstance(cells, InputError):
            yield number, cells
        elif cells == header:
            source.notify(f"Passing over the repeated header at {source.at(number)}.")
        elif len(cells) == 1 and cells[0] == "```":
            source.notify(f"Passing over the Markdown code fence at {source.at(number)}.")
        elif not ragged and len(cells) != len(names) and (len(cells) < needed or _width(cells) > len(names)):
            remedy = "Quote any text that holds the delimiter" if len(cells) > needed else "Complete the row"
            problem = f"The row has {len(cells)} cells, but the table has {len(names)} columns."
            yield number, InputError(f"{problem} {remedy}, or pass --delimiter.")
        else:
            document: Document = dict(itertools.zip_longest(names, cells[: len(names)]))
            for name in unnamed:
                if _is_empty(document[name]):
                    del document[name]
            for name, columns in repeated.items():
                document[name] = [cells[at] for at in columns if at < len(cells) and not _is_empty(cells[at])]
            for column in range(len(names), len(cells)):
                if not _is_empty(cells[column]):
                    document[_column_name(column, None)] = cells[column]
            yield number, document


def non_empty(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    empty = 0
    for number, cells in rows:
        if isinstance(cells, InputError) or not all(map(_is_empty, cells)):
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
        source.notify(f"Passing over the row of totals at {source.at(held[0])}.")


def _is_total(cells: list[Any]) -> bool:
    first = cells[0] or next(cell for cell in cells if not _is_empty(cell))
    if not isinstance(first, str) or len(first) > 20 or not _TOTAL.fullmatch(first):
        return False
    others = [str(cell) for cell in cells if cell is not first and not _is_empty(cell)]
    return len(cells) > 1 and all(any(map(str.isdigit, cell)) and len(cell.split()) <= 3 for cell in others)


def _repeated_columns(names: list[str], source: Source) -> dict[str, list[int]]:
    """Return the columns of each name that has several, as Jira writes a list of labels or comments."""
    repeated: dict[str, list[int]] = {name: [] for name, count in Counter(names).items() if count > 1}
    for column, name in enumerate(names):
        if name in repeated:
            if fold(name) == fold(source.settings.id_field):
                raise InputError(f"{source.name} has two columns named {name!r}. Rename one of them.")
            repeated[name].append(column)
    return repeated


def _column_name(column: int, cell: Any) -> str:
    return f"column{column + 1}" if _is_empty(cell) else " ".join(str(cell).replace("\ufeff", "").split())


def find_header(rows: Sequence[list[Any]], settings: ReadSettings) -> int:
    """Return which of the first rows names the columns. What is above it is a title."""
    width = Counter(map(_width, rows[len(rows) // 3 :])).most_common(1)[0][0]
    sizes = [sum(not _is_empty(cell) for cell in cells) for cells in rows]
    known = [known_names(cells, settings) for cells in rows]
    for index, cells in enumerate(rows):
        # A cell of data may say "text" too, so a row with one known name must be fuller than all above it.
        fullest = sizes[index] > max(sizes[:index], default=0) and _width(cells) >= width
        if known[index] > 1 or (known[index] and fullest):
            return index
    # A single column, or a header that is narrower than its rows.
    if any(known[: 3 if width == 1 else 1]):
        return next(index for index, count in enumerate(known) if count)
    return next(index for index, cells in enumerate(rows) if _width(cells) >= width)


def known_names(cells: list[Any], settings: ReadSettings) -> int:
    """Count the cells that are the name of a text field or of the id field."""
    names = {fold(name) for name in (settings.id_field, *settings.text_fields)} | TEXT_NAMES
    return len(names.intersection(fold(cell) for cell in cells if isinstance(cell, str)))


def looks_like_header(cells: list[Any], settings: ReadSettings) -> bool:
    return known_names(cells, settings) > 0 or all(
        isinstance(cell, str) and len(cell.split()) <= _NAME_WORDS and any(map(str.isalpha, cell))
        for cell in cells
        if not _is_empty(cell)
    )


def _take_header(rows: Iterator[Row], source: Source) -> tuple[list[Any] | None, Iterator[Row]]:
    """Return the header, or None for an empty table, and the rows below it."""
    settings = source.settings
    if settings.header_row:
        for number, cells in rows:
            if number == settings.header_row and isinstance(cells, list):
                return cells, rows
            if number >= settings.header_row:
                break
        raise InputError(f"{source.at(settings.header_row)} has no column names. Pass another --header-row.")

    head: list[Row] = []
    size = 0
    for row in itertools.islice(rows, HEAD_ROWS):
        head.append(row)
        if isinstance(row[1], InputError) or (size := size + len(str(row[1]))) > _HEAD_CHARACTERS:
            break
    good = [cells for _, cells in head if isinstance(cells, list)]
    if not good:
        if head:
            raise InputError(f"{source.at(head[0][0])}: {head[0][1]}")
        return None, rows
    if settings.header_row == 0:
        return [None] * len(good[0]), itertools.chain(head, rows)

    index = find_header(good, settings)
    number = head[index][0]
    # A single word above unknown names could be a title, or the header of one column whose texts have commas.
    lone = len(good[0]) == 1 and " " not in str(good[0][0])
    if lone and number == head[0][0] + 1 and not known_names(good[index], settings):
        raise InputError(
            f"Either {source.at(number - 1)} or the next is the header. "
            f"Pass --header-row {number - 1} or --header-row {number}."
        )
    if not looks_like_header(good[index], settings):
        raise InputError(
            f"{source.at(number)} does not look like a header: {name_list([str(c) for c in good[index]])}. "
            f"Pass --header-row {number} if it is one, or --header-row 0 if there is none."
        )
    if index:
        settings.notify(f"Taking {source.at(number)} as the header. Pass --header-row if it is not.")
    return good[index], itertools.chain(head[index + 1 :], rows)


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and (not cell or cell.isspace() or cell == "\x1a"))


def _width(cells: list[Any]) -> int:
    """Count the cells up to the last that is not empty."""
    return next((column for column in range(len(cells), 0, -1) if not _is_empty(cells[column - 1])), 0)
