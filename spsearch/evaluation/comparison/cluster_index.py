"""The index on a cluster to which the server's own queries go, and how it names documents and filters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import cast

from spsearch.cluster.clauses import any_of
from spsearch.cluster.mapping import Mapping as IndexMapping
from spsearch.cluster.names import describe_all
from spsearch.cluster.wire import Json
from spsearch.errors import Error, NotFoundError, UsageError
from spsearch.index.index import Index
from spsearch.mirroring import DocumentRef, MirrorEngine
from spsearch.model.documents import texts_of
from spsearch.model.where import Condition, NoneOf, OneOf, tags_of
from spsearch.opensearch.engine import OpenSearchEngine
from spsearch.opensearch.storage.own_fields import document_of
from spsearch.relevance.questions import Example

_CLAUSES = 1000  # A server allows 1,024 by default. The rest are for the example's id and an alias's filter.


class ClusterIndex(ABC):
    def __init__(self, index: Index) -> None:
        self.index, self.settings = index, index.settings
        self.fields = list(self.settings.text_fields)
        self.most_terms = max(1, _CLAUSES // len(self.fields))
        self._location = cast(MirrorEngine | OpenSearchEngine, index.engine).location
        self.name = self._location.name

    def search(self, body: Json) -> list[Json]:
        reply = self._location.cluster.search(self._location.name, body, {"request_cache": "false"})
        return cast(list[Json], reply["hits"]["hits"])

    def deleted_share(self) -> float | None:
        """Return the share of the index's copies that are deleted, or None if the server will not say."""
        reply = self._location.cluster.request("GET", f"/{self.name}/_stats/docs", allow=[400, 403, 404])
        if not (docs := reply.get("_all", {}).get("total", {}).get("docs")):
            return None
        return float(docs["deleted"] / max(docs["count"] + docs["deleted"], 1))

    def text_paths(self) -> Sequence[str]:
        """Where a document holds its text. That of a sub-field, such as `body.english`, is in its parent."""
        mapping = describe_all(self._location)[0].mapping
        return list(dict.fromkeys(path for field in self.fields for path in mapping.source_paths(field)))

    @abstractmethod
    def address(self, id: str) -> Json:
        """The index, id and routing by which a `more_like_this` names a document."""

    @abstractmethod
    def ids(self, hits: Sequence[Json]) -> list[str]:
        """The ids that `self.index` has for these hits."""

    @abstractmethod
    def filters(self, where: Sequence[Condition]) -> list[Json]: ...


class DirectIndex(ClusterIndex):
    """An index that is itself on a server, and so is asked directly."""

    def __init__(self, index: Index) -> None:
        super().__init__(index)
        self._engine = cast(OpenSearchEngine, index.engine)
        self.stored = self._engine.index
        self.name = self.stored.name  # The concrete index, behind any alias.
        self._routings: dict[str, str] = {}
        if not self.settings.keep_text:
            raise UsageError(
                f"{index.target} keeps no text, and more_like_this and BM25 need it. "
                "Compare on an index that keeps its text, or run spsearch evaluate on the files."
            )

    def prepare(self, examples: Sequence[Example]) -> None:
        """Make sure that the server can read the examples, or its queries would lose by finding nothing."""
        for hit in (self.fetch(example.id) for example in examples if example.text is None):
            if any(isinstance(text, Mapping) for text in texts_of(document_of(hit), self.stored.text_paths)):
                raise UsageError(
                    f"Document {hit['_id']!r} holds ready-made counts, and the server's queries need text. "
                    "Run spsearch evaluate on the files."
                )
            if "_routing" in hit:
                self._routings[hit["_id"]] = hit["_routing"]

    def address(self, id: str) -> Json:
        return _address(DocumentRef(self.name, id, self._routings.get(id)))

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits]

    def filters(self, where: Sequence[Condition]) -> list[Json]:
        return self._engine.filters(where)

    def fetch(self, id: str) -> Json:
        for hit in self.search({"query": {"ids": {"values": [id]}}, "size": 1}):
            return hit
        raise NotFoundError(f"{id!r} left {self.index.target} during the comparison. Run it again.")


class MirroredIndex(ClusterIndex):
    """The indices that a mirror follows, where a document may have another id than in the mirror."""

    def __init__(self, index: Index) -> None:
        super().__init__(index)
        self._mirror = cast(MirrorEngine, index.engine)

    def address(self, id: str) -> Json:
        if (ref := self._mirror.refs([id]).get(id)) is None:
            raise NotFoundError(f"{self.index.target} has no document {id!r}. Check the id.")
        return _address(ref)

    def ids(self, hits: Sequence[Json]) -> list[str]:
        refs = [DocumentRef.of(hit) for hit in hits]
        known = self._mirror.ids(refs)
        return [known.get(ref, ref.id) for ref in refs]

    def filters(self, where: Sequence[Condition]) -> list[Json]:
        mappings = [each.mapping for each in describe_all(self._location)] if where else []
        return [self._filter(condition, mappings) for condition in where]

    def _filter(self, condition: Condition, mappings: Sequence[IndexMapping]) -> Json:
        with_field = [each for each in mappings if condition.field in each.fields]
        if isinstance(condition, NoneOf):
            if not with_field:  # It may still be a runtime field, or a key of a flattened one.
                return {"bool": {"must_not": any_of(condition.field, condition.values)}}
            return {"bool": {"must_not": self._filter(condition.excluded, mappings)}}
        mapping = (with_field or mappings)[0]
        field = mapping.exact_field(condition.field)
        if isinstance(condition, OneOf):
            return any_of(field, condition.values)
        if mapping.fields[field].get("type") != "keyword" or isinstance(condition.limits[0][1], str):
            return {"range": {field: dict(condition.limits)}}
        # The server would compare these numbers as text, so it is given the values that pass in the mirror.
        low, high = condition.tag_range()
        values = self._mirror.columns.values(condition.field)
        return any_of(
            field, [v for v in values if any(low <= tag < high for tag in tags_of({condition.field: v}, ()))]
        )


def cluster_index_of(index: Index, notify: Callable[[str], None]) -> ClusterIndex | None:
    """A folder has none. A mirror works without its cluster, so a comparison does too."""
    if isinstance(index.engine, OpenSearchEngine):
        return DirectIndex(index)
    if not isinstance(index.engine, MirrorEngine):
        return None
    try:
        mirrored = MirroredIndex(index)
        mirrored.search({"size": 0, "track_total_hits": False})
    except Error as error:
        notify(f"warning: more_like_this is left out, since the mirror's index cannot be searched. {error}")
        return None
    return mirrored


def _address(ref: DocumentRef) -> Json:
    address = {"_index": ref.index, "_id": ref.id}
    return address if ref.routing is None else address | {"routing": ref.routing}
