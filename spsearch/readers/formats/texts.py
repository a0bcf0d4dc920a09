"""Plain text: a file as one document, or a document on each line."""

import unicodedata
from collections.abc import Iterator
from pathlib import Path

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.model.front_matter import Body, split_front_matter
from spsearch.model.settings import ANALYSIS_VERSION
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.checks import check_text
from spsearch.readers.fields.names import body_field, fold
from spsearch.readers.formats.front_matter import front_matter_fields
from spsearch.readers.formats.pages import (
    HTML_SUFFIXES,
    html_content,
    html_text,
    is_html,
    markdown_heading,
    mdx_text,
    page_name,
)
from spsearch.readers.settings import ReadSettings


def read_text(path: str | Path, encoding: str | None = None, *, version: int = ANALYSIS_VERSION) -> str:
    """Return the text of a file or of standard input ("-"): decompressed, decoded and without HTML."""
    source = Source(path, ReadSettings(encoding=encoding, version=version))
    text = whole_text(source)
    try:
        if isinstance(text, InputError):
            raise text
        text = _title_and_text(text, source)[1]
        check_text(text)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    return text


def text_file(source: Source) -> Iterator[Entry]:
    source.has_field_names, source.is_page = False, True
    text = whole_text(source)
    yield 1, text if isinstance(text, InputError) else _page(text, source)


def plain_lines(source: Source) -> Iterator[Entry]:
    source.has_field_names, text_field = False, source.settings.text_field
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield number, InputError(TOO_LARGE)
        elif line.strip():
            yield number, {text_field: line}


def labelled_lines(source: Source) -> Iterator[Entry]:
    label_field, text_field = source.settings.label_field, source.settings.text_field
    for number, document in plain_lines(source):
        if isinstance(document, dict):
            label, tab, text = document[text_field].partition("\t")
            if tab:
                document = {label_field: label.strip(), text_field: text}
            else:
                document = InputError("The line has no tab after its label. Add one, or pass --format.")
        yield number, document


def _page(text: str, source: Source) -> Document:
    settings = source.settings
    block, rest = split_front_matter(text)
    title, body = _title_and_text(rest, source)
    fields, text_field = {}, settings.text_field
    if settings.version > 2:
        is_title = fold(text_field) == "title"
        text_field = body_field(settings.text_fields) or ("text" if is_title else text_field)
    if block:
        body = Body(body)
        body.whole = _title_and_text(text, source)[1]
        fields = front_matter_fields(block, toml=text.startswith("+"))
    # Site generators repeat an id from folder to folder, so the path stays the id unless one is asked for.
    reserved = {fold(text_field), *(() if settings.id_is_named else (fold(settings.id_field), "_id"))}
    if aside := {name: fields.pop(name) for name in list(fields) if fold(name) in reserved}:
        fields["front_matter"] = aside
    if settings.version > 2:
        name = next((name for name in fields if fold(name) == "title"), "title")
        if fields.get(name) in (None, "") and (title := title or _default_title(body, source)):
            fields[name] = title
    return fields | {text_field: body}


def _default_title(body: str, source: Source) -> str:
    """Return the first heading, or else the file's name. Plain text gets a title only if one is asked for."""
    if source.suffix in (".md", ".markdown", ".mdx", ".rst"):
        if heading := markdown_heading(body):
            return heading
    elif source.suffix not in HTML_SUFFIXES and "title" not in map(fold, source.settings.text_fields):
        return ""
    if not source.path or not source.path.is_file() or source.name.startswith("/dev/"):
        return ""
    name = page_name(source.path.name)
    name = source.path.absolute().parent.name if name in ("index", "_index") else name
    return unicodedata.normalize("NFC", name.encode(errors="replace").decode())


def whole_text(source: Source) -> str | InputError:
    """Return all of a file's text, with its markup."""
    if source.first_bytes.startswith((b"%PDF-", b"PK\x03\x04")) or "\0\0" in source.head:
        return InputError("This is not a text file. Convert it to text first.")
    pieces, size = [], 0
    for chunk in source.text():
        pieces.append(chunk)
        if (size := size + len(chunk)) > MAX_DOCUMENT_BYTES:
            return InputError(TOO_LARGE)
    return "".join(pieces).strip()


def _title_and_text(text: str, source: Source) -> tuple[str, str]:
    """Return the title of an HTML page, and the text of any page."""
    if is_html(source.suffix, text):
        return html_content(text) if source.settings.version > 2 else ("", html_text(text))
    return "", mdx_text(text) if source.suffix == ".mdx" else text
