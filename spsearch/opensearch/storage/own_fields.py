"""Writes and reads our object in a document's `_source`. index_templates/fields.jsonc describes it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import orjson
import xxhash

from spsearch.cluster.wire import Json, dumps
from spsearch.model.documents import Document, Record, texts_of
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.model.where import Range, tags_of
from spsearch.opensearch.storage import encoding
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_mapping import VECTOR

SIZE, DIGEST, TAGS = (f"{OWN_FIELD}.{name}" for name in ("size", "digest", "tags"))
HAS_VECTOR = {"exists": {"field": DIGEST}}
NO_VECTOR = {"bool": {"must_not": HAS_VECTOR}}
_BYTES = f"{VECTOR}.bytes"
# A server sums in float64, which holds a billion digests of this size exactly.
DIGEST_RANGE = 2**23
_UUID_PREFIX = 6  # Characters of the index's UUID in `home`. Their 36 bits tell an index from its copies.


class Contribution(NamedTuple):
    """What one document adds to the histograms and to their checksum."""

    cells: list[str]
    digest: int


def build(index: ServerIndex, record: Record) -> tuple[Json, Contribution]:
    """Return our object for a document."""
    cells = encoding.cells(record.vector)
    if not index.settings.keep_text:
        cells.sort()  # The order of first occurrence would give away much of the text.
    vector = encoding.join(cells)
    tags, digest = _tags(index, record.document), _digest(vector)
    own = {"vector": vector, "size": len(cells), "id": record.id, "digest": digest}
    own["stamp"] = _fingerprint(index, record.id, record.document, tags)
    own |= {"home": index.uuid[:_UUID_PREFIX]} if index.settings.attached else {"tags": tags}
    if record.origin:
        own["origin"] = " ".join(map(str, record.origin))  # origins.py reads it.
    return own, Contribution(cells, digest)


def build_from_hits(index: ServerIndex, hits: Sequence[Json]) -> list[Json]:
    """Count the terms of the hits' text, and return the objects that they would get."""
    documents = [document_of(hit) for hit in hits]
    counted = zip(hits, documents, index.count_terms(documents), strict=True)
    return [build(index, Record(hit["_id"], document, vector))[0] for hit, document, vector in counted]


def is_current(index: ServerIndex, hit: Json) -> bool:
    """Whether our fields are intact, and were made from what the document now says."""
    tags = _tags(index, document_of(hit))
    return own_object(hit).get("id") == hit["_id"] and _was_built_from(index, hit, tags)


def has_same_text(index: ServerIndex, hit: Json) -> bool:
    """Whether the hit's text is what its vector was made from, whatever became of its other fields."""
    return _was_built_from(index, hit, [] if index.settings.attached else own_object(hit).get("tags") or [])


def was_analyzed_here(index: ServerIndex, hit: Json) -> bool:
    """Whether this index's analyzers made the vector. One that was copied in may be another's."""
    return not index.settings.attached or own_object(hit).get("home") == index.uuid[:_UUID_PREFIX]


def own_object(hit: Json) -> Json:
    own = hit.get("_source", {}).get(OWN_FIELD)
    return own if isinstance(own, dict) else {}


def has_vector(hit: Json) -> bool:
    return own_object(hit).get("digest") is not None


def contribution_of(hit: Json) -> Contribution | None:
    own = own_object(hit)
    return Contribution(encoding.split(own.get("vector") or ""), own["digest"]) if has_vector(hit) else None


def document_of(hit: Json) -> Document:
    """Return the user's document: without our fields, and with what was set aside back in place."""
    document = {name: value for name, value in hit.get("_source", {}).items() if name != OWN_FIELD}
    return document | {name: value for name, value in aside_of(hit).items() if name not in document}


def aside_of(hit: Json) -> Json:
    aside: Json = orjson.loads(own_object(hit).get("aside") or "{}")
    return aside


def only_vectors(index: ServerIndex) -> Json:
    """Ask a search for what `vectors_in` reads. With doc values, the server need not load `_source`."""
    return {"stored_fields": "_none_", "docvalue_fields": [index.id_field, _BYTES]}


def id_in(hit: Json) -> str:
    """Return the id of a hit from a search with `only_vectors`."""
    return next(str(values[0]) for name, values in hit["fields"].items() if name != _BYTES)


def vectors_in(hits: Iterable[Json]) -> dict[str, str]:
    """Return the hits' encoded vectors, by id."""
    return {id_in(hit): hit["fields"].get(_BYTES, [""])[0] for hit in hits}


def record_of(hit: Json) -> Record:
    return Record(hit["_id"], document_of(hit), encoding.decode(own_object(hit).get("vector") or ""))


def tags_in(condition: Range) -> Json:
    """Return a clause for the documents that have a tag within the range."""
    low, high = condition.tag_range()
    return {"range": {TAGS: {"gte": low, "lt": high}}}


def exposure_warning(index: str, settings: Settings) -> str:
    """Return the warning for the administrator of a secured cluster whose index holds our object."""
    holds = "the words of the text fields" if settings.attached else "the words and values of every field"
    return (
        f"The object {OWN_FIELD} in each document of {index} holds {holds}, even where a role hides or "
        f"masks those. Hide it too from such a role: ~{OWN_FIELD}* on OpenSearch, "
        f"or except {OWN_FIELD}.* on Elasticsearch."
    )


def _was_built_from(index: ServerIndex, hit: Json, tags: list[str]) -> bool:
    own = own_object(hit)
    is_intact = own.get("digest") == _digest(own.get("vector") or "")
    return is_intact and own.get("stamp") == _fingerprint(index, hit["_id"], document_of(hit), tags)


def _tags(index: ServerIndex, document: Document) -> list[str]:
    return [] if index.settings.attached else tags_of(document, index.text_paths)


def _fingerprint(index: ServerIndex, id: str, document: Document, tags: list[str]) -> str:
    settings, paths = index.settings, index.text_paths
    made_from = [id, settings.text_fields, settings.binary, sorted(tags), texts_of(document, paths)]
    if settings.weights:  # Then it also matters which field a text is in.
        made_from += [settings.weights, [texts_of(document, [path]) for path in paths]]
    return xxhash.xxh3_64_hexdigest(dumps(made_from))


def _digest(vector: str) -> int:
    return xxhash.xxh3_64_intdigest(vector.encode()) % DIGEST_RANGE
