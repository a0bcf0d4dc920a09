"""The table of formats, and which one an input is in. Its content counts for more than its name."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from spsearch.errors import InputError
from spsearch.readers.decoding.source import Entry, Source
from spsearch.readers.fields.names import fold
from spsearch.readers.formats.arff import arff
from spsearch.readers.formats.bibtex import bibtex, starts_bibtex
from spsearch.readers.formats.delimited import delimited, sniff_delimiter
from spsearch.readers.formats.json_files import json_lines, json_values
from spsearch.readers.formats.pages import PAGE_SUFFIXES
from spsearch.readers.formats.parquet import parquet
from spsearch.readers.formats.tables import HEAD_ROWS, known_names, looks_like_header
from spsearch.readers.formats.tagged_references import ENDNOTE, PUBMED, RIS, WEB_OF_SCIENCE
from spsearch.readers.formats.texts import labelled_lines, plain_lines, text_file
from spsearch.readers.formats.wordpress import starts_wordpress, wordpress
from spsearch.readers.formats.workbook import workbook


@dataclass(frozen=True, slots=True)
class Format:
    parse: Callable[[Source], Iterator[Entry]]
    suffixes: tuple[str, ...] = ()
    starts: Callable[[str], object] | None = None
    """Recognises the start of a file, where the format has a sure sign."""


_ARFF = re.compile(r"(?:\s*+%.*+)*+\s*@relation\b", re.I)
FORMATS = {
    "jsonl": Format(json_lines, (".jsonl", ".ndjson")),
    "json": Format(json_values, (".json",)),
    "csv": Format(delimited, (".csv",)),
    "tsv": Format(delimited, (".tsv", ".tab")),
    "parquet": Format(parquet, (".parquet",)),
    "xlsx": Format(workbook, (".xlsx",)),
    "arff": Format(arff, (".arff",), _ARFF.match),
    "ris": Format(RIS, (".ris",), RIS.starts),
    "pubmed": Format(PUBMED, (".nbib",), PUBMED.starts),
    "wos": Format(WEB_OF_SCIENCE, (".ciw",), WEB_OF_SCIENCE.starts),
    "endnote": Format(ENDNOTE, (".enw",), ENDNOTE.starts),
    "bibtex": Format(bibtex, (".bib", ".bibtex"), starts_bibtex),
    "wordpress": Format(wordpress, (), starts_wordpress),
    "labelled": Format(labelled_lines),
    "lines": Format(plain_lines),
    "text": Format(text_file, PAGE_SUFFIXES),
}
SUFFIXES = {suffix: name for name, format in FORMATS.items() for suffix in format.suffixes}

# A .txt or .tsv file may hold labelled lines, and a table that is called .xlsx or .parquet may be CSV.
_CONTENT_DECIDES = ("text", "tsv", "xlsx", "parquet")
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file. Save it as xlsx or CSV",
    b"%PDF-": "a PDF. Extract its text first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it in from zstd -dc",
    b"7z\xbc\xaf": "an archive. Unpack it first",
}
_JSON = re.compile(r'\s*+(\[\s*+(\]\s*+,?\s*+)?)*+\{\s*["}]|\s*\[\s*\]\s*$')


def parse(source: Source, *, as_page: bool) -> Iterator[Entry]:
    """Parse an input as a folder's page, or as the format that was asked for, or as the one that it has."""
    name = "text" if as_page else source.settings.format or _binary_format(source) or _text_format(source)
    return FORMATS[name].parse(source)


def evident_format(head: str) -> str | None:
    """Return the format that a text surely has, whatever its file is called."""
    if head.startswith("PT\tAU\t"):  # Web of Science saves its tables as .txt.
        return "tsv"
    return next((name for name, format in FORMATS.items() if format.starts and format.starts(head)), None)


def _binary_format(source: Source) -> str | None:
    start = source.first_bytes
    for signature, kind in _UNREADABLE.items():
        if start.startswith(signature):
            raise InputError(f"{source.name} is {kind}.")
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError(f"{source.name} is a tar archive. Unpack it first.")
    if start.startswith(b"PAR1") and b"\0" in start:
        return "parquet"
    return "xlsx" if start.startswith(b"PK\x03\x04") else None


def _text_format(source: Source) -> str:
    suffix, head, settings = source.suffix, source.head, source.settings
    lines = [line.rstrip() for line in head.split("\n") if line.strip()][:HEAD_ROWS]
    named = SUFFIXES.get(suffix)
    if named == "text" and suffix != ".txt":
        return "text"
    if named in ("json", "jsonl") or _JSON.match(head):
        return _json_format(lines, suffix)
    if settings.delimiter or settings.header_row is not None or named == "csv":
        return "csv"
    if evident := evident_format(head):
        return evident
    if named and named not in _CONTENT_DECIDES:
        return named
    if _is_labelled(source):
        settings.notify(f"Reading {source.name} as lines of label, tab and text. Pass --format if it is not.")
        return "labelled"
    if named == "tsv" or sniff_delimiter(source)[1]:
        return "csv"
    if suffix == ".txt":
        settings.notify("Reading a text file as one document. Pass --format lines for one on each line.")
        return "text"
    if not lines:
        return "jsonl"
    if len(lines[0]) < 100 and known_names(lines[:1], settings):
        return "csv"
    if any(map(_is_object, lines)):
        return "jsonl"
    if head.startswith("<?xml"):
        raise InputError(
            f"{source.name} is XML, which is read only from WordPress. Export it as CSV, JSON or RIS."
        )
    raise InputError(
        f"The format of {source.name} is unclear. Pass --format with one of: {', '.join(FORMATS)}."
    )


def _json_format(lines: list[str], suffix: str) -> str:
    if not lines or _JSON.match("".join(lines[:3])) is None:
        return "json" if suffix == ".json" and not any(map(_is_object, lines)) else "jsonl"
    if lines[0].lstrip().startswith("[") or lines[0].endswith(("{", "[")):
        return "json"
    by_line = suffix in (".jsonl", ".ndjson") or (len(lines) > 1 and any(map(_is_object, lines)))
    return "jsonl" if by_line else "json"


def _is_object(line: str) -> bool:
    return line.startswith('{"') and line.endswith("}")


def _is_labelled(source: Source) -> bool:
    """Tell `label TAB text` from a table of two columns, whose first line names them, and from prose."""
    rows = [line.split("\t") for line in source.head.split("\n") if line.strip()][:HEAD_ROWS]
    pairs = [row for row in rows if len(row) == 2 and 0 < len(row[0].split()) <= 3]
    if not pairs or pairs[0] is not rows[0] or 2 * len(pairs) <= len(rows):
        return False
    settings, (label, text) = source.settings, pairs[0]
    if fold(label) in (fold(settings.label_field), fold(settings.id_field)):
        return False
    if any(known_names(row[1:], settings) for row in pairs[:3]):
        return False
    recurs = any(other == label for other, _ in pairs[1:])
    return recurs or len(text.split()) > 1 or not looks_like_header(pairs[0], settings)
