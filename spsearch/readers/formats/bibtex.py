"""BibTeX, an entry at a time."""

import logging
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source

_BLOCK = re.compile(r"^[ \t\ufeff]*@([A-Za-z]+)[ \t]*[{(]", re.M)
_ENTRY = re.compile(r"\s*@(?:(?:string|comment|preamble)\s*[{(]|[a-z]+\s*[{(][^,\n]*,\s*[\w-]+\s*=)", re.I)
_NOT_LATEX = frozenset({"url", "doi", "file", "eprint", "pdf", "biburl"})
_LATEX = re.compile(r"[\\{}~]")
_BARE_SIGNS = re.compile(r"(?<!\\)[%&#]")
_PIECE = re.compile(r'[{}"#]|\\.|[^{}"#\\]+', re.S)
_DAMAGED = "The entry lacks a brace, a quote or a comma, or is cut short. Correct it."

# Without a handler, the libraries would print what is reported here as a bad record.
logging.getLogger("bibtexparser").addHandler(logging.NullHandler())
logging.getLogger("pylatexenc").addHandler(logging.NullHandler())


def starts_bibtex(head: str) -> bool:
    """Comments may come first, and so may two lines that Scopus writes."""
    lines = [line for line in head[:8192].split("\n") if line.strip() and not line.startswith("%")]
    return _ENTRY.match("\n".join(lines[2:] if lines[:1] == ["Scopus"] else lines)) is not None


def bibtex(source: Source) -> Iterator[Entry]:
    from bibtexparser import model
    from bibtexparser.splitter import Splitter

    source.is_references = True
    strings: dict[str, str] = {}
    strings_size = 0  # Each abbreviation can repeat earlier ones, so a few lines could fill the memory.
    for number, text in _blocks(source):
        if text is None:
            yield number, InputError(TOO_LARGE)
            continue
        for found in Splitter(text).split().blocks:
            # Scopus repeats a field, or a key, which the library sets aside as a failure.
            block = getattr(found, "ignore_error_block", None) or found
            if isinstance(block, model.ParsingFailedBlock):
                yield number, InputError(_DAMAGED)
            elif isinstance(block, model.String):
                parts = _parts(block.value, strings)
                if strings_size + sum(map(len, parts)) > MAX_DOCUMENT_BYTES:
                    yield number, InputError(TOO_LARGE)
                else:
                    strings[block.key.lower()] = _joined(parts)
                    strings_size += sum(map(len, parts))
            elif isinstance(block, model.Entry):
                yield number, _document(block, strings)


def _document(entry: Any, strings: dict[str, str]) -> Document | InputError:
    fields = [(field.key.lower(), _parts(field.value, strings)) for field in entry.fields]
    if sum(len(part) for _, parts in fields for part in parts) > MAX_DOCUMENT_BYTES:
        return InputError(TOO_LARGE)
    document: Document = {"id": entry.key} if entry.key else {}
    for key, parts in fields:
        name, value = f"bibtex_{key}" if key in ("id", "entry_type") else key, _joined(parts)
        document.setdefault(name, value if name in _NOT_LATEX else _without_latex(value))
    return document | {"entry_type": entry.entry_type}


def _blocks(source: Source) -> Iterator[tuple[int, str | None]]:
    """Cut the file where a line starts an entry. None stands for one above the size limit."""
    lines: list[str] = []
    start, size = 1, 0
    for number, line in enumerate(source.lines(), 1):
        if line is not None and _BLOCK.match(line):
            yield start, "\n".join(lines)
            lines, start, size = [], number, 0
        if size <= MAX_DOCUMENT_BYTES:
            size += MAX_DOCUMENT_BYTES + 1 if line is None else len(line) + 1
            if line is None or size > MAX_DOCUMENT_BYTES:
                lines = []
                yield start, None
            elif not line.lstrip().startswith("%") or _is_inside_a_value(lines):
                lines.append(line)
    yield start, "\n".join(lines)


def _is_inside_a_value(lines: list[str]) -> bool:
    return bool(lines) and not lines[-1].rstrip().endswith((",", "}")) and bool(_BLOCK.match(lines[0]))


def _parts(written: str, strings: dict[str, str]) -> list[str]:
    """Return the parts of `{a} # name # "b"`, without the braces or quotes around each."""
    parts: list[list[str]] = [[]]
    depth, quoted = 0, False
    for piece in _PIECE.findall(written):
        depth += (piece == "{") - (piece == "}")
        quoted ^= piece == '"' and not depth
        if piece == "#" and not depth and not quoted:
            parts.append([])
        else:
            parts[-1].append(piece)
    texts = ("".join(part).strip() for part in parts)
    return [text[1:-1] if text[:1] in ("{", '"') else strings.get(text.lower(), text) for text in texts]


def _joined(parts: list[str]) -> str:
    return " ".join("".join(parts).split())


def _without_latex(value: str) -> str:
    """Turn LaTeX into text. Databases leave % bare, where LaTeX would drop the rest of the line."""
    if not _LATEX.search(value):
        return value
    try:
        return " ".join(_converter()(_BARE_SIGNS.sub(r"\\\g<0>", value)).split())
    except Exception:  # The library fails in many ways on a macro that lacks its arguments.
        return value


@cache
def _converter() -> Callable[[str], str]:
    from pylatexenc.latex2text import LatexNodes2Text

    convert: Callable[[str], str] = LatexNodes2Text().latex_to_text
    return convert
