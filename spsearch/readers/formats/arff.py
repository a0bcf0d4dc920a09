"""Weka's ARFF, sparse or dense: numeric attributes are terms, and the last nominal one is the label."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.names import fold

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,{{}}]+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.I)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


@dataclass(frozen=True, slots=True)
class _Columns:
    terms: list[str | None]
    fields: dict[int, str]
    """The names of the columns that are not terms."""
    defaults: Document
    """What a sparse row means by leaving out a nominal value: the first that was declared."""


def arff(source: Source) -> Iterator[Entry]:
    source.has_field_names = False
    lines = (
        (number, line and line.strip())
        for number, line in enumerate(source.lines(), 1)
        if line is None or line.lstrip()[:1] not in ("", "%")
    )
    columns = _columns(_attributes(lines, source), source)
    for number, line in lines:
        try:
            if line is None:
                raise InputError(TOO_LARGE)
            yield number, _document(line, columns, source.settings.text_field)
        except InputError as error:
            yield number, error


def _attributes(lines: Iterator[tuple[int, str | None]], source: Source) -> list[tuple[str, str]]:
    attributes: list[tuple[str, str]] = []
    size = 0
    for number, line in lines:
        if line is None or (size := size + len(line)) > MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{source.name} has a header of over {MAX_DOCUMENT_BYTES >> 20} MiB. Drop rare terms."
            )
        if match := _ATTRIBUTE.match(line):
            attributes.append((_unquote(match[1]), match[2]))
        elif line.lower().startswith("@data"):
            return attributes
        elif not line.lower().startswith("@relation"):
            raise InputError(
                f"{source.at(number)}: {line!r:.60} is not @relation, @attribute or @data. Correct it."
            )
    raise InputError(f"{source.name} has no @data line. Add one, or pass --format if it is not ARFF.")


def _columns(attributes: list[tuple[str, str]], source: Source) -> _Columns:
    settings = source.settings
    nominal = {i: _TOKEN.findall(kind) for i, (_, kind) in enumerate(attributes) if kind.startswith("{")}
    label = max(nominal, default=None)
    terms = [
        name
        if kind.lower().startswith(("numeric", "integer", "real"))
        or (i != label and nominal.get(i) == ["0", "1"])
        else None
        for i, (name, kind) in enumerate(attributes)
    ]
    fields = {i: name for i, (name, _) in enumerate(attributes) if terms[i] is None}
    if label is not None:
        fields[label] = settings.label_field
    strings = [
        i
        for i in fields
        if attributes[i][1].lower().startswith("string") and fold(fields[i]) != fold(settings.id_field)
    ]
    if any(terms):
        # The counts take the text field's name, so a string attribute of that name makes way.
        fields = {i: f"{name}_{i + 1}" if name == settings.text_field else name for i, name in fields.items()}
    elif len(strings) == 1:
        fields[strings[0]] = settings.text_field
    else:
        source.has_field_names = True
    return _Columns(terms, fields, {fields[i]: _unquote(nominal[i][0]) for i in fields if nominal.get(i)})


def _document(line: str, columns: _Columns, text_field: str) -> Document:
    width = len(columns.terms)
    tokens = _TOKEN.findall(line)
    if line.startswith("{"):
        indices = tokens[::2]
        if (
            len(tokens) % 2
            or not line.endswith("}")
            or not all(i.isdecimal() and len(i) < 10 for i in indices)
        ):
            raise InputError(f"{line!r:.60} is not a sparse row. Write it as {{index value, index value}}.")
        pairs = list(zip(map(int, indices), tokens[1::2], strict=True))
    elif len(tokens) == width:
        pairs = list(enumerate(tokens))
    else:
        raise InputError(f"The row has {len(tokens)} values for {width} attributes. Correct it.")

    document = dict(columns.defaults)
    counts: dict[str, Any] = {}
    for index, token in pairs:
        if index >= width:
            raise InputError(f"There is no attribute {index}: the last is {width - 1}. Correct the row.")
        term = columns.terms[index]
        if term is None:
            document[columns.fields[index]] = None if token == "?" else _unquote(token)
        elif token not in ("0", "?") and (count := _number(token, term)):
            counts[term] = counts.get(term, 0) + count
    if len(columns.fields) < width:
        document[text_field] = counts
    return document


def _number(token: str, term: str) -> float:
    try:
        value = float(token)
    except ValueError:
        raise InputError(f"The term {term!r:.60} has the count {token!r:.60}. Give a whole number.") from None
    return int(value) if value.is_integer() else value


def _unquote(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), token[1:-1])
