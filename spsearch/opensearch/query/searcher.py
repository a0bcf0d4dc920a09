"""Reads an index as it was at one moment, and shows only what the alias and the reader's role allow."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain

from spsearch.cluster.clauses import any_of
from spsearch.cluster.mapping import Mapping
from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError
from spsearch.model.batches import batched
from spsearch.model.documents import Record
from spsearch.model.where import Condition, NoneOf, OneOf
from spsearch.model.wording import counted
from spsearch.opensearch.query.cache import HistogramCache, Term
from spsearch.opensearch.query.security import FieldSecurity
from spsearch.opensearch.storage.index import ServerIndex
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, NO_VECTOR, TAGS, has_vector, record_of, tags_in


class Searcher:
    def __init__(self, index: ServerIndex, earlier: "Searcher | None" = None) -> None:
        """The histograms that an `earlier` searcher has cached are kept, unless they have changed."""
        self.index, self.security = index, FieldSecurity(index)
        self.cache: HistogramCache = HistogramCache()
        self._version = index.uuid, index.state.generation
        if earlier and earlier._version == self._version:
            self.cache = earlier.cache

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        name = self.index.name
        if missing := self.index.count(NO_VECTOR):
            return (f"{name} has {counted(missing, 'document')} with no term vector yet. Run spsearch sync.",)
        if self.index.state.abandoned:
            return (f"A write to {name} was interrupted, so scores may be off. Run spsearch sync.",)
        return ()

    def terms(self, names: Collection[str]) -> dict[str, Term]:
        return self.cache.terms(self.index, names)

    def hits(self, body: Json, params: Json | None = None) -> list[Json]:
        """Every search whose `_source` reaches the reader must go through this, or through `pages`.

        A default search pipeline applies to the searches that rank. All others pass `index.no_pipeline`.
        """
        hits: list[Json] = self.index.cluster.search(self.index.name, body, params)["hits"]["hits"]
        self.security.redact(hits, whole="_source" not in body)
        return hits

    def pages(self, body: Json, params: Json | None = None, most: int | None = None) -> Iterator[list[Json]]:
        for page in self.index.cluster.pages(self.index.name, body, params, most=most):
            self.security.redact(page, whole="_source" not in body)
            yield page

    def count(self, where: Sequence[Condition] = ()) -> int:
        return self.index.count({"bool": {"filter": self.filters(where)}})

    def find(self, ids: Collection[str], *filters: Json) -> Iterator[Json]:
        """Yield the hits with these ids. A search, unlike a get, finds a document whatever its routing."""
        for batch in batched(ids, PAGE):
            query = {"bool": {"filter": [{"ids": {"values": batch}}, *filters, *self.filters()]}}
            body = {"query": query, "size": len(batch), "track_total_hits": False}
            yield from self.hits(body, self.index.no_pipeline)

    def get(self, ids: Collection[str]) -> dict[str, Record]:
        records = {}
        for hit in self.find(ids):
            if not has_vector(hit):
                raise NotFoundError(f"Document {hit['_id']!r} has no term vector yet. Run spsearch sync.")
            records[hit["_id"]] = record_of(hit)
        return records

    def scan(self, filters: Sequence[Json], **options: object) -> Iterator[Json]:
        """Yield the hits that have a vector, in the order of their ids. `options` join the search's body."""
        query = {"bool": {"filter": [HAS_VECTOR, *filters]}}
        body = {"query": query, "sort": [self.index.id_field], **options}
        return chain.from_iterable(self.pages(body, self.index.no_pipeline))

    def filters(self, where: Sequence[Condition] = ()) -> list[Json]:
        """Return a query clause for each condition, and the alias's filter."""
        clauses = [self._clause(condition) for condition in where]
        return [*clauses, self.index.alias_filter] if self.index.alias_filter else clauses

    def _clause(self, condition: Condition) -> Json:
        """A created index is filtered by its tags, and an attached one by the application's own fields."""
        if self.index.settings.attached:
            return _on_fields(self.index.mapping, condition)
        if not isinstance(condition, NoneOf):
            return any_of(TAGS, condition.tags()) if isinstance(condition, OneOf) else tags_in(condition)
        if self.security.hides(condition.field):  # Excluding documents by it would give its values away.
            return {"match_all": {}}
        return {"bool": {"must_not": self._clause(condition.excluded)}}


def _on_fields(mapping: Mapping, condition: Condition) -> Json:
    field = condition.field
    if isinstance(condition, NoneOf):
        # A runtime field, or a key of a flattened object, can be searched although it is not listed.
        field = mapping.exact_field(field) if field in mapping.fields else field
        return {"bool": {"must_not": any_of(field, condition.values)}}
    if isinstance(condition, OneOf):
        return any_of(mapping.exact_field(field), condition.values)
    return {"range": {mapping.exact_field(field): dict(condition.limits)}}
