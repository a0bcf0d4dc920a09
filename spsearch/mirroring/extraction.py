"""Turns one index's hits into records: which fields can be read, how, and what is kept."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import orjson

from spsearch.analysis import bag, document_vector
from spsearch.cluster import termvectors
from spsearch.cluster.names import Description
from spsearch.cluster.requests import READ_PATIENCE
from spsearch.cluster.wire import Json
from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.model.documents import MAX_DEPTH, Document, Record, TermVector, values_at
from spsearch.model.settings import OWN_FIELD, Settings

# Nobody reads or filters by these, and one embedding would cost more than the rest of its document.
_NOT_KEPT = ("knn_vector", "dense_vector", "sparse_vector", "rank_features", "binary")


class TermExtractor:
    """Its requests go to the description's cluster, and are all `_mtermvectors`."""

    def __init__(self, described: Description, settings: Settings) -> None:
        self.described, self._settings = described, settings
        self.faults = {name: why for name in settings.text_fields if (why := self._fault(name))}
        """Why a text field adds no terms in this index."""
        usable = [name for name in settings.text_fields if name not in self.faults]
        self.from_source = [name for name in usable if described.mapping.in_source(name)]
        self.by_id = [name for name in usable if name not in self.from_source]

    @property
    def source(self) -> Json | list[str] | bool:
        """What a hit needs as its `_source`."""
        mapping = self.described.mapping
        if not mapping.has_source:
            return False
        if self._settings.keep_text:  # An attached index's own field is no part of a document.
            unread = [
                name
                for name, field in mapping.fields.items()
                if name == OWN_FIELD or (field.get("type") in _NOT_KEPT and field["source"] == name)
            ]
            return {"excludes": unread} if unread else True
        paths = [path for name in self.from_source for path in mapping.feeds(name)]
        return [*paths, *mapping.required] if paths else False

    @property
    def rules(self) -> Json:
        """Everything that decides a document's terms. When it changes, they must be counted again."""
        mapping = self.described.mapping
        own = self._settings.analyzer is None
        options = ("type", "analyzer", "normalizer", "ignore_above") if own else ()
        fields = {
            name: [mapping.feeds(name), *(mapping.fields[mapping.resolved(name)].get(o) for o in options)]
            for name in (*self.from_source, *self.by_id)
        }
        return {"fields": fields, "analysis": self.described.options.get("analysis") if own else None}

    def records(
        self, hits: Sequence[Json], patience: float = READ_PATIENCE, preference: str | None = None
    ) -> list[Record | None]:
        """None stands for a document that changed before its terms could be read by id."""
        documents = [_storable(hit.get("_source", {})) for hit in hits]
        vectors: Sequence[TermVector | None]
        if self._settings.analyzer is not None:
            vectors = [self._own_vector(*each) for each in zip(hits, documents, strict=True)]
        else:
            sent = termvectors.analyze(self.described, documents, self.from_source, patience)
            stored = termvectors.stored(self.described, hits, self.by_id, patience, preference)
            vectors = [
                None if more is None else bag(counts | more, self._settings)
                for counts, more in zip(sent, stored, strict=True)
            ]
        keep = self._settings.keep_text
        return [
            None if vector is None else Record(hit["_id"], document if keep else {}, vector)
            for hit, document, vector in zip(hits, documents, vectors, strict=True)
        ]

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        """Count by the first text field's analyzer. A text belongs to no field, so it gets no weight."""
        mapping = self.described.mapping
        usable = [name for name in self._settings.text_fields if name not in self.faults]
        first = min(usable, key=lambda name: mapping.fields[mapping.resolved(name)]["type"] == "keyword")
        path = mapping.feeds(first)[0]
        found = termvectors.analyze(self.described, [{path: text} for text in texts], [first])
        return [bag(each, replace(self._settings, weights=())) for each in found]

    def _own_vector(self, hit: Json, document: Document) -> TermVector:
        texts = {
            name: [
                value
                for path in self.described.mapping.feeds(name)
                for value in values_at(document, path)
                if not isinstance(value, dict)
            ]
            for name in self.from_source
        }
        try:
            return document_vector(texts, self._settings)
        except InputError as error:  # One document must not hold up all the others.
            warnings.warn(f"Document {hit['_id']!r} is mirrored with no terms. {error}", stacklevel=1)
            return {}

    def _fault(self, name: str) -> str | None:
        mapping = self.described.mapping
        if (found := mapping.fields.get(mapping.resolved(name))) is None:
            return "is not mapped"
        kind = found.get("type", "object")
        if self._settings.analyzer is not None:
            if kind in ("object", "nested"):
                return f"has the type {kind}"
            return None if mapping.in_source(name) else "is left out of _source, which --analyzer needs"
        if found["nested"]:
            return f"is inside the nested field {found['nested']!r}, which only --analyzer can read"
        if not mapping.readable(name):
            return (
                f"has the type {kind}"
                if found.get("index", True)
                else "is not indexed, so it needs --analyzer"
            )
        if not mapping.in_source(name) and not mapping.is_stored(name):
            return "is left out of _source, and is neither stored nor has term vectors"
        return None


def unusable(extractors: Sequence[TermExtractor], settings: Settings) -> list[str]:
    """Return a sentence for each text field that no index can give terms for."""
    first = extractors[0]
    return [
        f"{name!r} in {first.described.index} {first.faults[name]}."
        for name in settings.text_fields
        if all(name in each.faults for each in extractors)
    ]


def check_fields(extractors: Sequence[TermExtractor], settings: Settings) -> None:
    """Refuse a mirror that would have no terms at all. A field may well be mapped only later."""
    if len(faults := unusable(extractors, settings)) == len(settings.text_fields):
        mapping = extractors[0].described.mapping
        kind = UsageError if settings.text_fields[0] in mapping.fields else NotFoundError
        raise kind(f"{' '.join(faults)} Name a text field ({mapping.text_fields()}).")


def _storable(document: Document) -> Document:
    try:
        orjson.dumps(document)
    except TypeError:
        return _mended(document, MAX_DEPTH)  # type: ignore[no-any-return]
    return document


def _mended(value: Any, depth: int) -> Any:
    """A server keeps what a folder cannot: half a surrogate pair, a huge integer, any depth."""
    if isinstance(value, dict | list) and not depth:
        return None
    if isinstance(value, dict):
        return {_mended(name, 1): _mended(inner, depth - 1) for name, inner in value.items()}
    if isinstance(value, list):
        return [_mended(element, depth - 1) for element in value]
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        return str(value)
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
