"""The steps that may stand between a JSON parser and its records. The first record chooses them."""

import itertools
from collections.abc import Callable, Iterator

from spsearch.errors import InputError
from spsearch.model.documents import Document
from spsearch.readers.decoding.source import Entry, Source
from spsearch.readers.unwrapping.envelopes import opened
from spsearch.readers.unwrapping.servers import bulk_documents, hit_documents, is_action, is_hit

Step = Callable[[Iterator[Entry], Source], Iterator[Entry]]


def unwrapped(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    """An entry may be a whole page of records. Plain records pass through no step."""
    named = {name.partition(".")[0] for name in source.settings.text_fields if "." in name}
    steps: list[tuple[Callable[[Document], bool], Step]] = [
        (lambda first: opened(first, source, outermost=False) is not None, _pages),
        (is_action, bulk_documents),
        (lambda first: is_hit(first) and "_source" not in named, hit_documents),
        (lambda first: _is_edge(first) and "node" not in named, _nodes),
    ]
    head = list(itertools.islice(entries, 1))
    for recognises, step in steps:
        if head and isinstance(head[0][1], dict) and recognises(head[0][1]):
            entries = step(itertools.chain(head, entries), source)
            head = list(itertools.islice(entries, 1))
    return itertools.chain(head, entries)


def _pages(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, page in entries:
        records = None if isinstance(page, InputError) else opened(page, source, outermost=False)
        yield from [(number, page)] if records is None else ((number, record) for record in records)


def _is_edge(document: Document) -> bool:
    """GraphQL puts each record in an edge of its own."""
    return isinstance(document.get("node"), dict) and document.keys() <= {"node", "cursor", "__typename"}


def _nodes(entries: Iterator[Entry], _: Source) -> Iterator[Entry]:
    for number, edge in entries:
        node = edge.get("node", edge) if isinstance(edge, dict) else edge
        if node is not None:
            yield number, node if isinstance(node, dict) else edge
