"""CSV and TSV, with whichever delimiter the file uses."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.formats.tables import HEAD_ROWS, Row, find_header, known_names, looks_like_header, table

_DELIMITERS = ",\t;|"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n', re.I)
_MAX_CELLS = 2**20  # In one line: far beyond a spreadsheet's 16,384 columns, and 8 MiB of pointers.
_MAX_KEPT_LINES = 100_000  # Kept in case a quote turns out to be open. Each costs 60 bytes and its text.
_ENDS_IN_QUOTE = (
    "The file ends inside a quote that opens here. Close the quote, or get a whole copy if it is cut short."
)
_MISQUOTED = 'A quote is not closed, or is not doubled ("") inside a cell. Correct it.'

# The csv module has one limit for the whole process, 128 KiB a cell. It is only ever raised here.
csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_DOCUMENT_BYTES))


def delimited(source: Source) -> Iterator[Entry]:
    default = "\t" if source.settings.format == "tsv" or source.suffix in (".tsv", ".tab") else ","
    delimiter = source.settings.delimiter or sniff_delimiter(source, default)[0]
    rows = itertools.islice(_rows(source, delimiter), 1 if _EXCEL_HINT.match(source.head) else 0, None)
    return table(rows, source, ragged=False)


def sniff_delimiter(source: Source, default: str = ",") -> tuple[str, bool]:
    """Return the delimiter that makes the best table of the head, and whether it is surely a table."""
    if hint := _EXCEL_HINT.match(source.head):
        return hint[1], True
    lines = io.StringIO(source.head).readlines()[max(0, (source.settings.header_row or 0) - 1) :]

    def fitness(delimiter: str) -> tuple[bool, float, bool]:
        """Return: a known name is in the header; the share of rows of its width; it looks like a header."""
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = list(itertools.islice((row for row in reader if "".join(row).strip()), HEAD_ROWS))
        rows = rows[find_header(rows, source.settings) :] if rows else [[]]
        if len(rows[0]) < 2:
            return False, 0, False
        regular = sum(len(row) == len(rows[0]) for row in rows) / len(rows)
        return known_names(rows[0], source.settings) > 0, regular, looks_like_header(rows[0], source.settings)

    fitnesses = {delimiter: fitness(delimiter) for delimiter in (default, *_DELIMITERS)}
    best = max(fitnesses, key=fitnesses.__getitem__)
    known, regular, named = fitnesses[best]
    prose = len(lines) < 3 or f"{best} " in lines[0]
    return best, (known and regular > 0.5) or (named and regular > 0.9 and not prose)


def _rows(source: Source, delimiter: str) -> Iterator[Row]:
    lines = _Lines(source, delimiter)
    # A file typed by hand has a space after every delimiter. Elsewhere such a space is part of the cell.
    firsts = [line.partition(delimiter)[2] for line in source.head.split("\n") if delimiter in line][:2]
    spaced = all(rest.startswith((" ", '"') if row else " ") for row, rest in enumerate(firsts))
    reader = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=spaced)
    # Most programs write TSV without quoting, so a quote in it may be plain text.
    unquoted = delimiter == "\t" and "csv" not in (source.settings.format, source.suffix[1:])
    while True:
        number = lines.start_row()
        try:
            cells = next(reader)
        except StopIteration:
            return
        except InputError as error:
            if not lines.oversized:
                raise
            yield number, error
        except csv.Error as error:
            line = lines.retry_after_first_line()
            cut = "end of data" in str(error)
            if delimiter != "\t":
                yield number, InputError(_ENDS_IN_QUOTE if cut else _MISQUOTED)
                continue
            if cut and lines.at_end():
                source.notify(f"{source.at(number)}: {_ENDS_IN_QUOTE}")
            yield number, line.split("\t")
        else:
            if len(lines.row) > 1 and unquoted and lines.are_whole_rows(len(cells)):
                source.notify(
                    f"Taking the quote at {source.at(number)} as text, since each line after it is a whole "
                    "row. Pass --format csv if they are one cell."
                )
                cells = lines.retry_after_first_line().split("\t")
            yield number, cells


class _Lines:
    """Feeds the CSV parser, caps a row's size, and can retry the lines that an open quote swallowed."""

    def __init__(self, source: Source, delimiter: str) -> None:
        self._source = source
        self._lines = source.lines()
        self._delimiter = delimiter
        self._to_retry: deque[str | None] = deque()
        self.row: list[str] = []
        self._start = self._number = self._size = self._retried_until = 0
        self.oversized = False

    def start_row(self) -> int:
        self.row.clear()
        self._start, self._size, self.oversized = self._number + 1, 0, False
        return self._start

    def retry_after_first_line(self) -> str:
        """Return the row's first line, and have the others parsed again. No line is retried twice."""
        first, *rest = self.row
        if rest:
            if self._start < self._retried_until or self._start + len(rest) < self._number:
                raise InputError(f"{self._source.at(self._start)}: A quote is left open. Close it.")
            self._to_retry.extend(rest)
            self._retried_until, self._number = self._number, self._start
        return first

    def are_whole_rows(self, width: int) -> bool:
        """Whether each line of a quoted cell has all the columns, as when two stray quotes meet."""
        counts = {line.count(self._delimiter) for line in self.row if line}
        return len(counts) == 1 and min(counts) >= max(1, width - 1)

    def at_end(self) -> bool:
        return not self._to_retry

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        line = self._to_retry.popleft() if self._to_retry else next(self._lines)
        self._number += 1
        if line is None or (
            len(line) > _MAX_CELLS and '"' not in line and line.count(self._delimiter) > _MAX_CELLS
        ):
            self.oversized = True
            raise InputError(TOO_LARGE)
        self._size += len(line) + 1
        if self._size > MAX_DOCUMENT_BYTES:
            start = self._source.at(self._start)
            raise InputError(f"{start}: {TOO_LARGE} If a quote is left open there, close it.")
        if len(self.row) < _MAX_KEPT_LINES:
            self.row.append(line)
        return line + "\n"
