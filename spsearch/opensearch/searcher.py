"""Reads and ranks documents by one recent view of the index, as far as the reader may see them."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain

from spsearch.cluster.requests import PAGE
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError
from spsearch.model.batches import batched
from spsearch.model.documents import Document, Record
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import OWN_FIELD
from spsearch.model.where import Condition
from spsearch.model.wording import counted
from spsearch.opensearch.attached.sync import count_missing
from spsearch.opensearch.query import searching
from spsearch.opensearch.query.cache import HistogramCache
from spsearch.opensearch.query.filters import filters
from spsearch.opensearch.query.plan import Plan
from spsearch.opensearch.query.related import searching as related
from spsearch.opensearch.query.related.landmarks import Sampler
from spsearch.opensearch.storage.own_fields import HAS_VECTOR, document_of, entry_of, record_of
from spsearch.opensearch.storage.screen import screened
from spsearch.opensearch.storage.view import View


class Searcher:
    def __init__(self, view: View, earlier: "Searcher | None" = None) -> None:
        """The histograms that an `earlier` searcher has cached are kept, unless they have changed."""
        self.view, self.screen = screened(view)
        self.cache: HistogramCache = HistogramCache()
        self._version = view.uuid, view.state.generation
        if earlier and earlier._version == self._version:
            self.cache = earlier.cache

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        index = self.view.index
        if missing := count_missing(self.view):
            return (
                f"{index} has {counted(missing, 'document')} with no term vector yet. Run spsearch sync.",
            )
        if self.view.state.abandoned:
            return (f"A write to {index} was interrupted, so scores may be off. Run spsearch sync.",)
        return ()

    def count(self, where: Sequence[Condition] = ()) -> int:
        return self.view.cluster.count(self.view.index, self._passing(where=where))

    def get(self, ids: Collection[str]) -> dict[str, Record]:
        """A search, unlike a get, finds a document whatever its routing."""
        records = {}
        for batch in batched(ids, PAGE):
            body = {"query": self._passing({"ids": {"values": batch}}), "size": len(batch)}
            for hit in self.view.cluster.search(self.view.index, body)["hits"]["hits"]:
                if entry_of(hit) is None:
                    raise NotFoundError(f"Document {hit['_id']!r} has no term vector yet. Run spsearch sync.")
                records[hit["_id"]] = record_of(hit)
        return records

    def scan(self, where: Sequence[Condition]) -> Iterator[Record]:
        records = map(record_of, self._scan(where))
        return (record for record in records if self.screen.passes(record.document, where))

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        hits = self._scan((), _source=[*fields, f"{OWN_FIELD}.aside"])
        return ((hit["_id"], document_of(hit)) for hit in hits)

    def plan(self, search: Search) -> Plan:
        names = dict.fromkeys(chain.from_iterable(search.examples))
        return Plan(self.view, search, self.cache.terms(self.view, names))

    def rank(self, search: Search, sampler: Sampler) -> TopDocs:
        if search.order == "sp":
            ranking = searching.run(self.plan(search), self.warnings)
        else:
            ranking = self._by_related(search, sampler)
        where = search.where if search.documents else ()
        matches = [match for match in ranking.matches if self.screen.passes(match.document, where)]
        return ranking._replace(matches=matches, exact=ranking.exact and not self.screen.recounted)

    def _by_related(self, search: Search, sampler: Sampler) -> TopDocs:
        sample = sampler.sample(self.view, self.cache)
        ranking = related.run(self.view, self.cache, sample, search, self.warnings)
        if not self.screen.recounted:
            return ranking
        # These vectors came from doc values, which the screen does not check, so read the hits again.
        seen, terms = self.get([match.id for match in ranking.matches]), set().union(*search.examples)
        sharing = {id: record.vector for id, record in seen.items() if not terms.isdisjoint(record.vector)}
        matches = [
            match._replace(vector=sharing[match.id]) for match in ranking.matches if match.id in sharing
        ]
        return ranking._replace(matches=matches)

    def _scan(self, where: Sequence[Condition], **more: object) -> Iterator[Json]:
        body = {"query": self._passing(HAS_VECTOR, where=where), "sort": [self.view.id_field], **more}
        return chain.from_iterable(self.view.cluster.pages(self.view.index, body))

    def _passing(self, *clauses: Json, where: Sequence[Condition] = ()) -> Json:
        return {"bool": {"filter": [*clauses, *filters(self.view, where)]}}
