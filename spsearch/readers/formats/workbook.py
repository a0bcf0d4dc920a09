"""Excel workbooks (xlsx)."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from spsearch.errors import Error, InputError, import_extra
from spsearch.model.documents import MAX_DOCUMENT_BYTES
from spsearch.readers.decoding.source import CHUNK_BYTES, TOO_LARGE, Entry, Source
from spsearch.readers.fields.names import name_list
from spsearch.readers.formats.tables import HEAD_ROWS, Row, known_names, non_empty, table
from spsearch.readers.formats.typed_values import json_value

_MAX_SHARED_BYTES = 256 * 2**20  # A workbook keeps its strings in one table, which has to be held whole.
_MAX_TAGS = 500_000  # In a row. One with all 16,384 cells filled has about 100,000.
_UNREAD_PARTS = re.compile(
    r"xl/(calcChain|pivotCache|media|drawings|embeddings|model|externalLinks|comments)"
)
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # How a cell holds a control character.


def workbook(source: Source) -> Iterator[Entry]:
    openpyxl = import_extra("openpyxl", "xlsx")
    with source.seekable() as file:
        size = file.seek(0, 2)
        try:
            _check_archive(file, source)
            with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            heights = {sheet.title: sheet.max_row or 0 for sheet in book.worksheets}
            sheet = _choose_sheet(book.worksheets, source)
            source.unit = f"sheet {sheet.title!r}, row" if len(heights) > 1 else "row"
            for number, document in table(_rows(sheet), source, ragged=True):
                source.consumed = size * number // max(number, heights[sheet.title])
                yield number, document
        except Error:
            raise
        except Exception as error:  # openpyxl lets through whatever zipfile and its XML parser raise.
            raise InputError(
                f"{source.name} cannot be read as a workbook ({error}). Save it as xlsx or CSV; "
                "if it is a zip archive, unpack it."
            ) from error


def _check_archive(file: IO[bytes], source: Source) -> None:
    """Stream through the XML first, since openpyxl builds whole rows and parts whatever their size."""
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if not _UNREAD_PARTS.match(part.filename)]
        source.refuse_expansion(sum(p.compress_size for p in parts), sum(p.file_size for p in parts))
        for part in parts:
            if "sharedstrings" in part.filename.lower() and part.file_size > _MAX_SHARED_BYTES:
                raise InputError(
                    f"{source.name} has over {_MAX_SHARED_BYTES >> 20} MiB of text. Save it as CSV."
                )
            size = tags = 0
            formula = None
            with archive.open(part) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    if b"row>" in chunk or b"si>" in chunk:
                        size = tags = 0
                    size, tags = size + len(chunk), tags + chunk.count(b"<")
                    if size > MAX_DOCUMENT_BYTES or tags > _MAX_TAGS:
                        raise InputError(f"{source.name}, part {part.filename}: {TOO_LARGE}")
                    formula = formula or (b"</f>" in chunk and _UNCALCULATED.search(chunk))
            if formula:
                source.notify(
                    f"{source.name} has formulas without results, as in {formula[1].decode()}, which read as "
                    "empty. Save it from a spreadsheet program to calculate them."
                )


def _choose_sheet(sheets: list[Any], source: Source) -> Any:
    wanted = source.settings.sheet
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
        titles = name_list([sheet.title for sheet in sheets])
        raise InputError(f"{source.name} has no sheet {wanted!r}. Pass --sheet with one of: {titles}.")

    heads = {sheet: list(itertools.islice(non_empty(_rows(sheet), source), HEAD_ROWS)) for sheet in sheets}
    used = [sheet for sheet, head in heads.items() if head]
    if len(used) < 2:
        return (used or sheets)[0]
    visible = [sheet for sheet in used if sheet.sheet_state == "visible"] or used
    named = [
        sheet
        for sheet in visible
        if any(isinstance(cells, list) and known_names(cells, source.settings) for _, cells in heads[sheet])
    ]
    sheet, *others = named or visible
    if others:
        titles = name_list([sheet.title for sheet in used])
        raise InputError(f"{source.name} has several sheets of data. Pass --sheet with one of: {titles}.")
    source.notify(f"Reading the sheet {sheet.title!r} of {source.name}. Pass --sheet for another.")
    return sheet


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a size that is too small, which would cut rows off.
    rows = sheet.iter_rows()
    for number in itertools.count(1):
        with warnings.catch_warnings(action="ignore"):
            cells = next(rows, None)
        if cells is None:
            return
        yield number, [_value(cell) for cell in cells]


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        value = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), value)
        return value.replace("\r\n", "\n")
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # 007, as it was typed and is shown.
    return json_value(value)
