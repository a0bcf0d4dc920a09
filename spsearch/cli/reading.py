"""The flags of every command that reads documents."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from spsearch.readers import FORMATS, Reader


def _option(flag: str, metavar: str | None, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Reading files")


@dataclass(frozen=True)
class ReadOptions:
    text_field: Annotated[
        list[str] | None,
        _option(
            "--text-field",
            "FIELD",
            "A field of text, such as body or title^3. Repeatable. Default: the obvious.",
        ),
    ] = None
    id_field: Annotated[
        str | None,
        _option("--id-field", "FIELD", "The field of ids. Default: id, the exporting tool's, or made."),
    ] = None
    format: Annotated[
        str | None, _option("--format", "FORMAT", f"One of {', '.join(FORMATS)}. Default: detected.")
    ] = None
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The text encoding, such as cp1250. Default: detected.")
    ] = None
    delimiter: Annotated[
        str | None,
        _option("--delimiter", "CHAR", "What separates columns, such as ; or tab. Default: detected."),
    ] = None
    header_row: Annotated[
        int | None,
        _option("--header-row", "N", "The line or row of column names; 0 for none. Default: detected."),
    ] = None
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet to read in a workbook.")] = None
    records: Annotated[
        str | None, _option("--records", "KEY", "The list of records inside JSON, such as data.items.")
    ] = None
    exclude: Annotated[
        list[str] | None,
        _option("--exclude", "GLOB", "Leave these out of folders, as .gitignore would. Repeatable."),
    ] = None
    skip_bad: Annotated[bool, _option("--skip-bad", None, "Go on past bad records, and count them.")] = False

    def reader(self, paths: str | Iterable[str | Path], **others: Any) -> Reader:
        """`others` are the keywords of `Reader` that have no flag here."""
        return Reader(
            paths,
            text_fields=self.text_field or (),
            id_field=self.id_field or None,
            format=self.format,
            encoding=self.encoding,
            delimiter=self.delimiter,
            header_row=self.header_row,
            sheet=self.sheet,
            records=self.records,
            exclude=self.exclude or (),
            skip_bad=self.skip_bad,
            **others,
        )
