"""Plain text: a file as one document, or a document on each line."""

from collections.abc import Iterator
from pathlib import Path

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.model.front_matter import Body, split_front_matter
from spsearch.readers.decoding.settings import Settings
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.checks import check_text
from spsearch.readers.fields.names import fold
from spsearch.readers.formats.front_matter import front_matter_fields
from spsearch.readers.formats.pages import html_text, is_html, mdx_text


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Return the text of a file or of standard input ("-"): decompressed, decoded and without HTML."""
    source = Source(path, Settings(encoding=encoding))
    text = _whole(source)
    try:
        if isinstance(text, InputError):
            raise text
        text = _visible(text, source)
        check_text(text)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    return text


def text_file(source: Source) -> Iterator[Entry]:
    source.has_field_names, source.is_whole = False, True
    text = _whole(source)
    yield 1, text if isinstance(text, InputError) else _note(text, source)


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


def _note(text: str, source: Source) -> Document:
    settings = source.settings
    block, rest = split_front_matter(text)
    if not block:
        return {settings.text_field: _visible(text, source)}
    body = Body(_visible(rest, source))
    body.whole = _visible(text, source)
    fields = front_matter_fields(block, toml=text.startswith("+"))
    # Site generators repeat an id from folder to folder, so the path stays the id unless one is asked for.
    taken = {fold(settings.text_field), *(() if settings.id_is_named else (fold(settings.id_field), "_id"))}
    aside = {name: fields.pop(name) for name in list(fields) if fold(name) in taken}
    return fields | ({"front_matter": aside} if aside else {}) | {settings.text_field: body}


def _whole(source: Source) -> str | InputError:
    if source.first_bytes.startswith((b"%PDF-", b"PK\x03\x04")) or "\0\0" in source.head:
        return InputError("This is not a text file. Convert it to text first.")
    pieces, size = [], 0
    for chunk in source.text():
        pieces.append(chunk)
        if (size := size + len(chunk)) > MAX_DOCUMENT_BYTES:
            return InputError(TOO_LARGE)
    return "".join(pieces).strip()


def _visible(text: str, source: Source) -> str:
    if is_html(source.suffix, text):
        return html_text(text)
    return mdx_text(text) if source.suffix == ".mdx" else text
