"""Weka's ARFF, sparse or dense: numeric attributes are terms, and the last nominal one is the label."""

import re
from collections.abc import Iterator
from typing import Any

from spsearch.errors import InputError
from spsearch.model.documents import MAX_DOCUMENT_BYTES, Document
from spsearch.readers.decoding.source import TOO_LARGE, Entry, Source
from spsearch.readers.fields.names import fold

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,{{}}]+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.I)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def arff(source: Source) -> Iterator[Entry]:
    source.has_field_names = False
    lines = (
        (number, line and line.strip())
        for number, line in enumerate(source.lines(), 1)
        if line is None or line.lstrip()[:1] not in ("", "%")
    )
    columns = _Columns(_attributes(lines, source), source)
    for number, line in lines:
        try:
            if line is None:
                raise InputError(TOO_LARGE)
            yield number, columns.record(line, source.settings.text_field)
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


class _Columns:
    """Each attribute is either a term or a field."""

    def __init__(self, attributes: list[tuple[str, str]], source: Source) -> None:
        settings = source.settings
        nominal = {i: _TOKEN.findall(kind) for i, (_, kind) in enumerate(attributes) if kind.startswith("{")}
        label = max(nominal, default=None)
        terms, fields, strings = {}, {}, []
        for i, (name, kind) in enumerate(attributes):
            if i == label:
                fields[i] = settings.label_field
            elif kind.lower().startswith(("numeric", "integer", "real")) or nominal.get(i) == ["0", "1"]:
                terms[i] = name
            else:
                fields[i] = name
                if kind.lower().startswith("string") and fold(name) != fold(settings.id_field):
                    strings.append(i)
        if any(terms.values()):
            # The counts take the text field's name, so a string attribute of that name makes way.
            fields |= {i: f"{name}_{i + 1}" for i, name in fields.items() if name == settings.text_field}
        elif len(strings) == 1:
            fields[strings[0]] = settings.text_field
        else:
            source.has_field_names = True
        self._terms, self._fields, self._width = terms, fields, len(attributes)
        # A sparse row that leaves out a nominal value means the first that was declared.
        self._defaults: Document = {fields[i]: _unquote(nominal[i][0]) for i in fields if nominal.get(i)}

    def record(self, line: str, text_field: str) -> Document:
        record, width = dict(self._defaults), self._width
        counts: dict[str, Any] = {}
        for index, token in _cells(line, width):
            if index >= width:
                raise InputError(f"There is no attribute {index}: the last is {width - 1}. Correct the row.")
            if (term := self._terms.get(index)) is None:
                record[self._fields[index]] = None if token == "?" else _unquote(token)
            elif token not in ("0", "?") and (count := _number(token, term)):
                counts[term] = counts.get(term, 0) + count
        if self._terms:
            record[text_field] = counts
        return record


def _cells(line: str, width: int) -> Iterator[tuple[int, str]]:
    """Return the column and the value of each cell of a sparse or dense row."""
    tokens = _TOKEN.findall(line)
    if not line.startswith("{"):
        if len(tokens) != width:
            raise InputError(f"The row has {len(tokens)} values for {width} attributes. Correct it.")
        return enumerate(tokens)
    indices = tokens[::2]
    if len(tokens) % 2 or not line.endswith("}") or not all(i.isdecimal() and len(i) < 10 for i in indices):
        raise InputError(f"{line!r:.60} is not a sparse row. Write it as {{index value, index value}}.")
    return zip(map(int, indices), tokens[1::2], strict=True)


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
