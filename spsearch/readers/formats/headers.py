"""Which row of a table names its columns."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from spsearch.errors import InputError
from spsearch.readers.decoding.settings import ReadSettings
from spsearch.readers.decoding.source import Source
from spsearch.readers.fields.names import TEXT_NAMES, fold, listing

Row = tuple[int, list[Any] | InputError]

HEAD_ROWS = 30  # The rows in which a header is looked for: more than a title block takes.
_HEAD_CHARACTERS = 2**20
_NAME_WORDS = 5  # A cell with more words than this is more likely a text than a column's name.


def find_header(rows: Sequence[list[Any]], settings: ReadSettings) -> int:
    """Return which of the first rows names the columns. What is above it is a title."""
    width = Counter(map(extent, rows[len(rows) // 3 :])).most_common(1)[0][0]
    sizes = [sum(not is_empty(cell) for cell in cells) for cells in rows]
    known = [known_names(cells, settings) for cells in rows]
    for index, cells in enumerate(rows):
        # A cell of data may say "text" too, so one known name is not enough below a row as full.
        fullest = sizes[index] > max(sizes[:index], default=0) and extent(cells) >= width
        if known[index] > 1 or (known[index] and fullest):
            return index
    # A single column, or a header that is narrower than its rows.
    if any(known[: 3 if width == 1 else 1]):
        return next(index for index, count in enumerate(known) if count)
    return next(index for index, cells in enumerate(rows) if extent(cells) >= width)


def known_names(cells: list[Any], settings: ReadSettings) -> int:
    """Count the cells that are the name of a text field or of the id field."""
    names = {fold(name) for name in (settings.id_field, *settings.text_fields)} | TEXT_NAMES
    return len(names.intersection(fold(cell) for cell in cells if isinstance(cell, str)))


def looks_like_header(cells: list[Any], settings: ReadSettings) -> bool:
    return known_names(cells, settings) > 0 or all(
        isinstance(cell, str) and len(cell.split()) <= _NAME_WORDS and any(map(str.isalpha, cell))
        for cell in cells
        if not is_empty(cell)
    )


def take_header(rows: Iterator[Row], source: Source) -> tuple[list[Any] | None, Iterator[Row]]:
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
    # One word above names that say nothing may as well head a single column whose texts hold commas.
    lone = len(good[0]) == 1 and " " not in str(good[0][0])
    if lone and number == head[0][0] + 1 and not known_names(good[index], settings):
        raise InputError(
            f"Either {source.at(number - 1)} or the next is the header. "
            f"Pass --header-row {number - 1} or --header-row {number}."
        )
    if not looks_like_header(good[index], settings):
        raise InputError(
            f"{source.at(number)} does not look like a header: {listing([str(c) for c in good[index]])}. "
            f"Pass --header-row {number} if it is one, or --header-row 0 if there is none."
        )
    if index:
        settings.notify(f"Taking {source.at(number)} as the header. Pass --header-row if it is not.")
    return good[index], itertools.chain(head[index + 1 :], rows)


def is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and (not cell or cell.isspace() or cell == "\x1a"))


def extent(cells: list[Any]) -> int:
    """Count the cells up to the last that is not empty."""
    return next((column for column in range(len(cells), 0, -1) if not is_empty(cells[column - 1])), 0)
