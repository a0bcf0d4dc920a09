"""Takes records out of pages of results, bulk actions, search hits and GraphQL edges."""

from collections.abc import Callable, Iterator
from itertools import chain, islice

from spsearch.errors import InputError
from spsearch.model.documents import Document, as_id, set_id
from spsearch.model.settings import OWN_FIELD
from spsearch.readers.decoding.source import Entry, Source
from spsearch.readers.unwrapping.envelopes import envelope_records

Step = Callable[[Iterator[Entry], Source], Iterator[Entry]]

_ACTIONS = ("index", "create", "update", "delete")
_HIT_KEYS = ("fields", "sort", "highlight", "inner_hits", "matched_queries", "found")
_ACTION_OPTIONS = frozenset(
    {"routing", "pipeline", "version", "version_type", "if_seq_no", "if_primary_term", "require_alias"}
    | {"retry_on_conflict", "dynamic_templates"}
)


def unwrapped(entries: Iterator[Entry], source: Source, *, envelopes: bool = True) -> Iterator[Entry]:
    """Apply each step that recognises the first record. A file of plain records needs none."""
    named = {name.partition(".")[0] for name in source.settings.text_fields if "." in name}
    steps: list[tuple[Callable[[Document], bool], Step]] = [
        (lambda first: envelope_records(first, source, outermost=False) is not None, _envelope_documents),
        (_is_action, _bulk_documents),
        (lambda first: _is_hit(first) and "_source" not in named, _hit_documents),
        (lambda first: _is_edge(first) and "node" not in named, _edge_nodes),
    ]
    head = list(islice(entries, 1))
    for recognises, step in steps if envelopes else steps[1:]:
        if head and isinstance(head[0][1], dict) and recognises(head[0][1]):
            entries = step(chain(head, entries), source)
            head = list(islice(entries, 1))
    return chain(head, entries)


def _envelope_documents(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, page in entries:
        records = None if isinstance(page, InputError) else envelope_records(page, source, outermost=False)
        yield from [(number, page)] if records is None else ((number, record) for record in records)


def _is_action(document: Document) -> bool:
    if len(document) != 1:
        return False
    ((action, target),) = document.items()
    return (
        action in _ACTIONS
        and isinstance(target, dict)
        and all(name.startswith("_") or name in _ACTION_OPTIONS for name in target)
    )


def _bulk_documents(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, line in entries:
        if isinstance(line, InputError):
            yield number, line
            continue
        if not _is_action(line):
            yield number, InputError("This bulk file needs an action here, such as index. Add one.")
            continue
        ((action, target),) = line.items()
        following = None if action == "delete" else next(entries, None)
        if action in ("update", "delete"):
            remedy = "Use spsearch delete" if action == "delete" else "Give the whole document under index"
            yield number, InputError(f"The bulk action {action!r} is not supported. {remedy}.")
        elif following is None:
            yield number, InputError(f"The file ends after the action {action!r}. Get a whole copy.")
        else:
            number, document = following
            yield number, _with_id(document, target, source) if isinstance(document, dict) else document


def _is_hit(document: Document) -> bool:
    """Recognise a hit of a server's reply, or a line from elasticdump."""
    has_source = isinstance(document.get("_source"), dict)
    return (has_source or ({"_index", "_id"} <= document.keys() and "fields" not in document)) and all(
        name.startswith("_") or name in _HIT_KEYS for name in document
    )


def _hit_documents(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, hit in entries:
        if not isinstance(hit, dict) or not _is_hit(hit):
            yield number, hit
        elif not isinstance(hit.get("_source"), dict):
            yield number, InputError("The hit has no _source. Search again, and ask for it.")
        else:
            own = hit["_source"].get(OWN_FIELD)
            if isinstance(own, dict) and "vector" in own:  # A dump of an index of ours.
                del hit["_source"][OWN_FIELD]
            yield number, _with_id(hit["_source"], hit, source)


def _with_id(document: Document, target: Document, source: Source) -> Document | InputError:
    settings = source.settings
    is_named = settings.id_is_named and settings.id_field != "_id"
    keeps_own_id = is_named and (settings.id_field in document or "." in settings.id_field)
    if target.get("_id") is not None and not keeps_own_id:
        try:
            set_id(document, settings.id_field, as_id(target["_id"]))
        except InputError as error:
            return error
    return document


def _is_edge(document: Document) -> bool:
    """GraphQL puts each record in an edge of its own."""
    return isinstance(document.get("node"), dict) and document.keys() <= {"node", "cursor", "__typename"}


def _edge_nodes(entries: Iterator[Entry], _: Source) -> Iterator[Entry]:
    for number, edge in entries:
        node = edge.get("node", edge) if isinstance(edge, dict) else edge
        if node is not None:
            yield number, node if isinstance(node, dict) else edge
