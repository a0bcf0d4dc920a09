"""Turns one index's hits into records: which fields can be read, how, and what is kept."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import orjson

from spsearch.analysis import combine_fields, document_vector
from spsearch.cluster import termvectors
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description, Location, describe_all
from spsearch.cluster.wire import Json
from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.model.documents import MAX_DEPTH, Document, Record, TermVector, values_at
from spsearch.model.settings import OWN_FIELD, Settings

# Nobody reads or filters by these, and one embedding would cost more than the rest of its document.
_NOT_KEPT = ("knn_vector", "dense_vector", "sparse_vector", "rank_features", "binary")
_SAMPLE = 8  # Terms of one field of one document.


class Extracted(NamedTuple):
    record: Record
    samples: dict[str, list[str]]
    """For each field that has terms, a few of those that the cluster counted. With an analyzer, none."""


class TermExtractor:
    """Counts terms in one index. Its only requests are `_mtermvectors`, to the description's cluster."""

    def __init__(self, description: Description, settings: Settings) -> None:
        self.description, self._settings = description, settings
        self.faults = {name: why for name in settings.text_fields if (why := self._fault(name))}
        """Why a text field adds no terms in this index."""
        self.counted = [name for name in settings.text_fields if name not in self.faults]
        self.from_source = [name for name in self.counted if description.mapping.in_source(name)]
        self.by_id = [name for name in self.counted if name not in self.from_source]
        """The fields that `_source` leaves out, whose terms the cluster gives for a document's id."""
        if self.counted and settings.analyzer is None and description.options.get("mode") == "time_series":
            raise UsageError(
                f"{description.index} is a time_series index, for which the server analyses no text. "
                "Run spsearch mirror with --analyzer standard. The bridge can serve that by --mirror-folder."
            )
        self.kept_for_signals = usually_dropped(description.mapping, settings, settings.signal_fields)

    @property
    def source_filter(self) -> Json | list[str] | bool:
        """The `_source` parameter of a search whose hits are to be extracted."""
        mapping = self.description.mapping
        if not mapping.has_source:
            return False
        if self._settings.keep_text:  # An attached index's own field is no part of a document.
            unread = [
                name
                for name, field in mapping.fields.items()
                if name == OWN_FIELD or (field.get("type") in _NOT_KEPT and field["source"] == name)
            ]
            unread = [name for name in unread if name not in self.kept_for_signals]
            return {"excludes": unread} if unread else True
        paths = [path for name in self.from_source for path in mapping.source_paths(name)]
        paths += self.kept_for_signals
        return [*paths, *filter(None, [mapping.timestamp_field])] if paths else False

    @property
    def analysis_rules(self) -> Json:
        """Everything that decides a document's terms. When it changes, they must be counted again."""
        mapping, by_cluster = self.description.mapping, self._settings.analyzer is None
        keys = ("type", "analyzer", "normalizer", "ignore_above") if by_cluster else ()
        fields = {
            name: [mapping.source_paths(name), *map(mapping.field(name).get, keys)] for name in self.counted
        }
        analysis = self.description.options.get("analysis") if by_cluster else None
        return {"fields": fields, "analysis": analysis}

    def records(self, hits: Sequence[Json]) -> list[Record | None]:
        return [each.record if each else None for each in self.extract(hits)]

    def extract(self, hits: Sequence[Json], preference: str | None = None) -> list[Extracted | None]:
        """None stands for a document that changed before its terms could be read by id."""
        documents = [_storable(hit.get("_source", {})) for hit in hits]
        if self._settings.analyzer is not None:
            return [self._by_own_analyzer(h["_id"], each) for h, each in zip(hits, documents, strict=True)]
        sent = termvectors.analyze(self.description, documents, self.from_source)
        stored = termvectors.stored(self.description, hits, self.by_id, preference)
        return [
            None if more is None else self._by_cluster(hit["_id"], document, counts | more)
            for hit, document, counts, more in zip(hits, documents, sent, stored, strict=True)
        ]

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        """Count by the first text field's analyzer. A text belongs to no field, so it gets no weight."""
        mapping = self.description.mapping
        first = min(self.counted, key=lambda name: mapping.field(name)["type"] == "keyword")
        path = mapping.source_paths(first)[0]
        found = termvectors.analyze(self.description, [{path: text} for text in texts], [first])
        return [combine_fields(each, replace(self._settings, weights=())) for each in found]

    def documents(self, given: Sequence[Document]) -> list[TermVector]:
        """Count documents that the cluster does not have, as it would if they were added."""
        found = termvectors.analyze(self.description, given, self.counted)
        return [combine_fields(each, self._settings) for each in found]

    def _kept(self, document: Document) -> Document:
        if self._settings.keep_text:
            return document
        found = {name: list(values_at(document, name)) for name in self.kept_for_signals}
        return {name: values if values[1:] else values[0] for name, values in found.items() if values}

    def _by_cluster(self, id: str, document: Document, counts: termvectors.FieldCounts) -> Extracted:
        samples = {name: list(islice(terms, _SAMPLE)) for name, terms in counts.items() if terms}
        return Extracted(Record(id, self._kept(document), combine_fields(counts, self._settings)), samples)

    def _by_own_analyzer(self, id: str, document: Document) -> Extracted:
        mapping, texts = self.description.mapping, {}
        for name in self.from_source:
            found = (value for path in mapping.source_paths(name) for value in values_at(document, path))
            texts[name] = [value for value in found if not isinstance(value, dict)]
        try:
            vector = document_vector(texts, self._settings)
        except InputError as error:  # One document must not hold up all the others.
            warnings.warn(f"Document {id!r} is mirrored with no terms. {error}", stacklevel=1)
            vector = {}
        filled = [name for name, values in texts.items() if any(map(str, values))]
        return Extracted(Record(id, self._kept(document), vector), {name: [] for name in filled})

    def _fault(self, name: str) -> str | None:
        mapping = self.description.mapping
        if not (found := mapping.field(name)):
            return "is not mapped"
        kind = found.get("type", "object")
        if self._settings.analyzer is not None:
            if kind in ("object", "nested"):
                return f"has the type {kind}"
            return None if mapping.in_source(name) else "is left out of _source, which --analyzer needs"
        if found["nested"]:
            return f"is inside the nested field {found['nested']!r}, which only --analyzer can read"
        if not found.get("index", True):
            return "is not indexed, so it needs --analyzer"
        if not mapping.has_terms(name):
            return f"has the type {kind}"
        if not mapping.in_source(name) and not mapping.is_stored(name):
            return "is left out of _source, and is neither stored nor has term vectors"
        return None


def usually_dropped(mapping: Mapping, settings: Settings, fields: Iterable[str]) -> list[str]:
    """Return the fields that a mirror keeps only when the learned measure reads them."""
    kinds = {name: mapping.fields.get(name, {}).get("type") for name in fields}
    return sorted(name for name, kind in kinds.items() if kind in _NOT_KEPT or not settings.keep_text)


def unusable_fields(extractors: Sequence[TermExtractor], settings: Settings) -> list[str]:
    """Return a sentence for each text field that no index can give terms for."""
    first = extractors[0]
    return [
        f"{name!r} in {first.description.index} {first.faults[name]}."
        for name in settings.text_fields
        if all(name in each.faults for each in extractors)
    ]


def checked_extractors(location: Location, settings: Settings) -> list[TermExtractor]:
    """Return one for each index, unless none would give any terms. A field may well be mapped only later."""
    extractors = [TermExtractor(each, settings) for each in describe_all(location)]
    if len(faults := unusable_fields(extractors, settings)) == len(settings.text_fields):
        mapping = extractors[0].description.mapping
        kind = UsageError if settings.text_fields[0] in mapping.fields else NotFoundError
        raise kind(f"{' '.join(faults)} Name a text field ({mapping.text_fields_hint()}).")
    return extractors


def _storable(document: Document) -> Document:
    try:
        orjson.dumps(document)
    except TypeError:
        return _sanitized(document, MAX_DEPTH)  # type: ignore[no-any-return]
    return document


def _sanitized(value: Any, depth: int) -> Any:
    """Replace what a server can keep and a folder cannot: half a surrogate, a huge integer, deep nesting."""
    if isinstance(value, dict | list) and not depth:
        return None
    if isinstance(value, dict):
        return {_sanitized(name, 1): _sanitized(inner, depth - 1) for name, inner in value.items()}
    if isinstance(value, list):
        return [_sanitized(element, depth - 1) for element in value]
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        return str(value)
    return value.encode(errors="replace").decode() if isinstance(value, str) else value
