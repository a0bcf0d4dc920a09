"""Writes and reads our object in a document's `_source`. index_templates/fields.jsonc describes it."""

from collections.abc import Iterable
from dataclasses import dataclass

import orjson
import xxhash

from spsearch.cluster.wire import Json, dumps
from spsearch.model.documents import Document, Record, texts_of
from spsearch.model.settings import OWN_FIELD
from spsearch.model.where import tags_of
from spsearch.opensearch.storage import encoding
from spsearch.opensearch.storage.own_mapping import VECTOR
from spsearch.opensearch.storage.view import View

SIZE, DIGEST, TAGS = (f"{OWN_FIELD}.{name}" for name in ("size", "digest", "tags"))
HAS_VECTOR = {"exists": {"field": DIGEST}}
NO_VECTOR = {"bool": {"must_not": HAS_VECTOR}}
_BYTES = f"{VECTOR}.bytes"
# A server sums in float64, which holds a billion digests of this size exactly.
DIGESTS = 2**23
_HOME = 6  # Characters of the index's UUID in `home`. Their 36 bits tell an index from its copies.


@dataclass(frozen=True, slots=True)
class Entry:
    """What one document adds to the histograms."""

    cells: list[str]
    digest: int


class Layout:
    """Makes our object for the documents of one index, and checks whether a stored one is up to date."""

    def __init__(self, view: View) -> None:
        self._settings, self._text_paths = view.settings, view.text_paths
        self._home = view.uuid[:_HOME]

    def own_fields(self, record: Record) -> tuple[Json, Entry]:
        cells = encoding.cells(record.vector)
        if not self._settings.keep_text:
            cells.sort()  # The order of first occurrence would give away much of the text.
        vector = encoding.join(cells)
        tags, digest = self._tags(record.document), _digest(vector)
        own = {"vector": vector, "size": len(cells), "id": record.id, "digest": digest}
        own["stamp"] = self._fingerprint(record.id, record.document, tags)
        own |= {"home": self._home} if self._settings.attached else {"tags": tags}
        if record.origin:
            own["origin"] = record.origin.spelled()
        return own, Entry(cells, digest)

    def is_current(self, hit: Json) -> bool:
        """Whether our fields are intact, and were made from what the document now says."""
        own, document = own_of(hit), document_of(hit)
        if own.get("digest") != _digest(own.get("vector") or "") or own.get("id") != hit["_id"]:
            return False
        return own.get("stamp") == self._fingerprint(hit["_id"], document, self._tags(document))

    def is_from_here(self, hit: Json) -> bool:
        """Whether this index's analyzers made the vector. One that was copied in may be another's."""
        return not self._settings.attached or own_of(hit).get("home") == self._home

    def has_same_text(self, hit: Json) -> bool:
        """Whether the hit's text is what its vector was made from, whatever became of its other fields."""
        own = own_of(hit)
        tags = [] if self._settings.attached else own.get("tags") or []
        whole = own.get("digest") == _digest(own.get("vector") or "")
        return whole and own.get("stamp") == self._fingerprint(hit["_id"], document_of(hit), tags)

    def _tags(self, document: Document) -> list[str]:
        return [] if self._settings.attached else tags_of(document, self._text_paths)

    def _fingerprint(self, id: str, document: Document, tags: list[str]) -> str:
        made_from = [id, self._settings.text_fields, self._settings.binary, sorted(tags)]
        made_from.append(texts_of(document, self._text_paths))
        if self._settings.weights:  # Then it also matters which field a text is in.
            made_from += [self._settings.weights, [texts_of(document, [path]) for path in self._text_paths]]
        return xxhash.xxh3_64_hexdigest(dumps(made_from))


def own_of(hit: Json) -> Json:
    own = hit.get("_source", {}).get(OWN_FIELD)
    return own if isinstance(own, dict) else {}


def entry_of(hit: Json) -> Entry | None:
    own = own_of(hit)
    return (
        None if own.get("digest") is None else Entry(encoding.split(own.get("vector") or ""), own["digest"])
    )


def document_of(hit: Json) -> Document:
    """Return the user's document: without our fields, and with what was set aside back in place."""
    document = {name: value for name, value in hit.get("_source", {}).items() if name != OWN_FIELD}
    return document | {name: value for name, value in aside_of(hit).items() if name not in document}


def aside_of(hit: Json) -> Json:
    aside: Json = orjson.loads(own_of(hit).get("aside") or "{}")
    return aside


def only_vectors(view: View) -> Json:
    """Ask a search for what `vectors_in` reads. With doc values, the server need not load `_source`."""
    return {"stored_fields": "_none_", "docvalue_fields": [view.id_field, _BYTES]}


def id_in(hit: Json) -> str:
    """Return the id of a hit from a search with `only_vectors`."""
    return next(str(values[0]) for name, values in hit["fields"].items() if name != _BYTES)


def vectors_in(hits: Iterable[Json]) -> dict[str, str]:
    """Return the hits' encoded vectors, by id."""
    return {id_in(hit): hit["fields"].get(_BYTES, [""])[0] for hit in hits}


def record_of(hit: Json) -> Record:
    return Record(hit["_id"], document_of(hit), encoding.decode(own_of(hit).get("vector") or ""))


def _digest(vector: str) -> int:
    return xxhash.xxh3_64_intdigest(vector.encode()) % DIGESTS
