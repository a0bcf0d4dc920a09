"""Which format an input is in."""

from collections.abc import Callable, Iterator

from spsearch.readers.jsons import json_lines, json_values
from spsearch.readers.source import Entry, Source

_PARSERS: dict[str, Callable[[Source], Iterator[Entry]]] = {"jsonl": json_lines, "json": json_values}
FORMATS = tuple(_PARSERS)


def open_source(path, settings):
    return Source(path, settings)


def entries(source: Source) -> Iterator[Entry]:
    return _PARSERS[source.settings.format or ("json" if source.head.lstrip()[:1] == "[" else "jsonl")](
        source
    )
