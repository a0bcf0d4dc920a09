"""Plain text: a file as one document, a folder of such files, or a document on each line."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.checks import check_text
from spsearch.readers.markup import HTML_SUFFIXES, html_text, is_html
from spsearch.readers.source import TOO_LARGE, Entry, Settings, Source, unreadable

TEXT_SUFFIXES = (".txt", ".text", ".md", ".markdown", ".rst", *HTML_SUFFIXES)


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Return the text of a file or of standard input ("-"): decompressed, decoded and without HTML."""
    source = Source(path, Settings(encoding=encoding))
    text = _whole(source)
    try:
        if isinstance(text, InputError):
            raise text
        check_text(text)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    return text


def text_file(source: Source) -> Iterator[Entry]:
    source.has_field_names = False
    source.member = source.name
    yield 1, _document(source, source.path)


def folder(source: Source) -> Iterator[Entry]:
    source.has_field_names = False
    root, settings = Path(source.name), source.settings
    number = passed = 0
    example = ""
    for path in _walk(root):
        member = Source(path, settings)
        # Mail and news archives name their files without an extension, or with a number for one.
        known = member.suffix in ("", *TEXT_SUFFIXES) or member.suffix[1:].isdigit()
        if not (known or settings.format == "text") or (path.exists() and not path.is_file()):
            passed, example = passed + 1, example or str(path)
            continue
        relative = path.relative_to(root)
        try:
            document = _document(member, path if settings.several_inputs else relative)
        except InputError as error:
            document = error
        if isinstance(document, dict) and len(relative.parts) > 1:
            document[settings.label_field] = _composed(relative.parts[0])
        number += 1
        source.member = member.name
        yield number, document
    if not number:
        raise InputError(
            f"{root} has no text, Markdown or HTML files. Name files of other formats one by one."
        )
    if passed:
        settings.notify(
            f"Passed over what is not text, Markdown or HTML in {root}: {passed:,} in all, "
            f"such as {example}. Pass --format text to read every file."
        )


def plain_lines(source: Source) -> Iterator[Entry]:
    source.has_field_names = False
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield number, InputError(TOO_LARGE)
        elif line.strip():
            yield number, {source.settings.text_field: line}


def labelled_lines(source: Source) -> Iterator[Entry]:
    settings = source.settings
    for number, document in plain_lines(source):
        if isinstance(document, dict):
            label, tab, text = document[settings.text_field].partition("\t")
            if tab:
                document = {settings.label_field: label.strip(), settings.text_field: text}
            else:
                document = InputError("The line has no tab after its label. Add one, or pass --format.")
        yield number, document


def _document(source: Source, path: Path | None) -> Document | InputError:
    text = _whole(source)
    if isinstance(text, InputError):
        return text
    identity = {source.settings.id_field: _composed(path.as_posix())} if path else {}
    return {**identity, source.settings.text_field: text}


def _whole(source: Source) -> str | InputError:
    if source.first_bytes.startswith((b"%PDF-", b"PK\x03\x04")) or "\0\0" in source.head:
        return InputError("This is not a text file. Convert it to text first.")
    pieces, size = [], 0
    for chunk in source.text():
        pieces.append(chunk)
        if (size := size + len(chunk)) > MAX_DOCUMENT_BYTES:
            return InputError(TOO_LARGE)
    text = "".join(pieces)
    return html_text(text) if is_html(source.suffix, source.head) else text.strip()


def _composed(name: str) -> str:
    """Return a file's name as it is typed: macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", name)


def _walk(root: Path) -> Iterator[Path]:
    """Yield what is not hidden, in the same order on every system. Links to folders are not followed."""

    def refuse(error: OSError) -> None:
        raise unreadable(error.filename, error)

    for parent, folders, files in os.walk(root, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        links = [name for name in folders if Path(parent, name).is_symlink()]
        yield from (Path(parent, name) for name in sorted(files + links) if not name.startswith("."))
