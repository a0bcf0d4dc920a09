"""What search servers take and give: bulk files, and hits as in a reply or from elasticdump."""

from collections.abc import Iterator

from spsearch.errors import InputError
from spsearch.model.documents import Document, as_id, set_id
from spsearch.model.settings import OWN_FIELD
from spsearch.readers.decoding.source import Entry, Source

_ACTIONS = ("index", "create", "update", "delete")
_BESIDE_A_SOURCE = ("fields", "sort", "highlight", "inner_hits", "matched_queries", "found")
_OPTIONS = frozenset(
    {"routing", "pipeline", "version", "version_type", "if_seq_no", "if_primary_term", "require_alias"}
    | {"retry_on_conflict", "dynamic_templates"}
)


def is_action(document: Document) -> bool:
    if len(document) != 1:
        return False
    ((action, target),) = document.items()
    return (
        action in _ACTIONS
        and isinstance(target, dict)
        and all(name.startswith("_") or name in _OPTIONS for name in target)
    )


def bulk_documents(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, line in entries:
        if isinstance(line, InputError):
            yield number, line
            continue
        if not is_action(line):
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


def is_hit(document: Document) -> bool:
    has_source = isinstance(document.get("_source"), dict)
    return (has_source or ({"_index", "_id"} <= document.keys() and "fields" not in document)) and all(
        name.startswith("_") or name in _BESIDE_A_SOURCE for name in document
    )


def hit_documents(entries: Iterator[Entry], source: Source) -> Iterator[Entry]:
    for number, hit in entries:
        if not isinstance(hit, dict) or not is_hit(hit):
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
    named = settings.id_is_named and settings.id_field != "_id"
    if target.get("_id") is not None and not (
        named and (settings.id_field in document or "." in settings.id_field)
    ):
        try:
            set_id(document, settings.id_field, as_id(target["_id"]))
        except InputError as error:
            return error
    return document
