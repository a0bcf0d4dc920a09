"""The engine: holds a recent searcher, and hands each job to the module that does it."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from spsearch.cluster.names import Location, describe
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, UsageError
from spsearch.model.documents import Document, Record, TermVector
from spsearch.model.engine import Progress
from spsearch.model.learned import Learned
from spsearch.model.results import Info, Synced
from spsearch.model.search import Search, TopDocs
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.model.statistics import Statistics, TermSpace
from spsearch.model.where import Condition
from spsearch.opensearch.attached import sync
from spsearch.opensearch.attached.detach import detach
from spsearch.opensearch.attached.replacement import attach_replacement
from spsearch.opensearch.query.columns import ServerColumns
from spsearch.opensearch.query.landmarks import SampleCache
from spsearch.opensearch.query.plan import Plan
from spsearch.opensearch.query.related import RelatedQuery
from spsearch.opensearch.query.searcher import Searcher
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.index import ServerIndex, find_index, load_index
from spsearch.opensearch.storage.origins import ServerOrigins
from spsearch.opensearch.storage.own_fields import document_of, has_same_text, has_vector, record_of
from spsearch.opensearch.writing import documents
from spsearch.opensearch.writing.create import meta_of
from spsearch.opensearch.writing.transaction import begin

T = TypeVar("T")

FRESHNESS = 1.0  # Seconds for which a searcher is used. Changes by others show within that time.
_PARALLEL_QUERIES = 4  # Enough to keep a small cluster busy without filling its search queue.


class OpenSearchEngine:
    def __init__(self, location: Location) -> None:
        self.location = location
        self._samples = SampleCache()
        self._expired_at = float("-inf")
        self._followed = self._load().index
        """The index that the name led to at the last sync."""
        self._has_followed = False

    @property
    def target(self) -> str:
        return str(self.location)

    @property
    def index(self) -> ServerIndex:
        return self._searcher().index

    @property
    def settings(self) -> Settings:
        return self.index.settings

    @property
    def origins(self) -> ServerOrigins:
        return ServerOrigins(self.index)

    @property
    def columns(self) -> ServerColumns:
        return ServerColumns(self._searcher())

    @property
    def cached_terms(self) -> int:
        return len(self._latest[1].cache)

    def confirm(self) -> tuple[str, ...]:
        """Ask the cluster now whether the histograms are readable and unchanged. Return any warnings."""
        index = self.index
        found = index.companion.read_state()
        if not found or found[0].generation != index.state.generation:
            self._expire()
        return self._read(lambda searcher: searcher.warnings)

    def is_masked(self) -> bool:
        """Whether the caller's role masks a text field."""
        return self._read(lambda searcher: searcher.security.masks_text())

    def write(self, records: Iterable[Record]) -> None:
        index = self.index
        if index.mapping.requires_routing:
            raise UsageError(
                f"{index.name} requires routing, which add does not set. "
                "Write through your application, then run spsearch sync."
            )
        # The records were analysed for this index, so they must not follow an alias that moves now.
        with self._changing(), begin(index.location) as transaction:
            documents.write(transaction, records)

    def delete(self, ids: Collection[str]) -> int:
        with self._changing(), begin(self.location) as transaction:
            return documents.delete(transaction, ids)

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        with self._changing(), begin(self.location) as transaction:
            index = transaction.index
            settings = replace(index.settings, measure=measure, learned=learned or index.settings.learned)
            if origin := index.state.origin:
                meta = index.mapping.raw.get("_meta", {}) | meta_of(settings, origin)
                index.put("_mapping", {"_meta": meta})
            transaction.lease.update(lambda state: replace(state, settings=settings))

    def sync(self, *, recount: bool, progress: Progress | None) -> Synced:
        with self._changing():
            return sync.sync(self._follow(), recount=recount, progress=progress)

    def detach(self, progress: Progress | None) -> int:
        with self._changing():
            return detach(self.location, progress) or 0

    def count(self) -> int:
        return self._read(Searcher.count)

    def any_passes(self, condition: Condition) -> bool:
        return self._read(lambda searcher: searcher.count([condition])) > 0

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        return self._read(lambda searcher: searcher.get(ids))

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        searcher = self._searcher()
        records = map(record_of, searcher.scan(searcher.filters(where)))
        return (record for record in records if searcher.security.passes(record.document, where))

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        searcher = self._searcher()
        hits = searcher.scan(searcher.filters(), _source=[*fields, f"{OWN_FIELD}.aside"])
        return ((hit["_id"], document_of(hit)) for hit in hits)

    def filters(self, where: Sequence[Condition]) -> list[Json]:
        return self._searcher().filters(where)

    def statistics(self, terms: Collection[str]) -> Statistics:
        index, self._samples = self._load().index, SampleCache()
        if index.alias_filter:
            raise UsageError(f"{self.target} shows only some of the documents. Name {index.name} itself.")
        totals = index.state.totals
        return Statistics(totals.documents, totals.occurrences, histograms.read(index, terms))

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        return self._read(lambda searcher: searcher.index.analyze(texts))

    def count_terms(self, given: Sequence[Document]) -> list[TermVector]:
        return self.index.count_terms(given)

    def vectors_of(self, hits: Sequence[Json]) -> list[TermVector]:
        """Return each hit's stored vector, or count it if the hit is from elsewhere or not synced yet."""
        index = self.index

        def is_stored(hit: Json) -> bool:
            if hit["_index"] != index.name or not has_vector(hit):
                return False
            return not index.settings.attached or has_same_text(index, hit)

        counted = iter(index.count_terms([document_of(hit) for hit in hits if not is_stored(hit)]))
        return [record_of(hit).vector if is_stored(hit) else next(counted) for hit in hits]

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        return self._read(lambda searcher: self._samples.get(searcher).term_space(searcher, terms))

    def search(self, searches: Sequence[Search]) -> list[TopDocs]:
        def run(search: Search) -> TopDocs:
            return self._read(lambda searcher: self._top_docs(searcher, search))

        if len(searches) < 2:
            return list(map(run, searches))
        with ThreadPoolExecutor(_PARALLEL_QUERIES, "spsearch-query") as pool:
            return list(pool.map(run, searches))

    def plan(self, search: Search) -> Plan:
        return self._read(lambda searcher: Plan(searcher, search))

    def clause(self, search: Search) -> Json:
        return self.plan(search).clause()

    def script_scores(self, search: Search, ids: Collection[str]) -> Mapping[str, float]:
        plan = self.plan(replace(search, filter={"ids": {"values": list(ids)}}))
        body = {"query": plan.clause(), "size": len(ids), "_source": False}
        return {hit["_id"]: hit["_score"] for hit in plan.index.search(body)["hits"]}

    def info(self) -> Info:
        self._expire()
        index = self.index
        terms = index.cluster.count(index.companion.name, histograms.IS_HISTOGRAM) if index.has_state else 0
        return Info(
            target=self.target,
            engine="server",
            format=index.state.format,
            settings=index.settings,
            documents=self.count(),
            terms=terms,
            bytes=index.disk_bytes(with_companion=index.has_state),
            drift=sync.drift(index),
        )

    def close(self) -> None:
        self.location.cluster.close()

    def _top_docs(self, searcher: Searcher, search: Search) -> TopDocs:
        if search.measure == "sp":
            top = Plan(searcher, search).run()
        else:
            top = RelatedQuery(searcher, search, self._samples.get(searcher)).run()
        matches = [match for match in top.matches if searcher.security.passes(match.document, search.where)]
        return top._replace(matches=matches, exact=top.exact and not searcher.security.saw_altered_text)

    def _follow(self) -> ServerIndex:
        """Return the index to sync. If the name now leads to a new one, attach that first."""
        index, last = find_index(describe(self.location)), self._followed
        by_alias = last.settings.attached and last.name != self.location.name
        # The first sync through an alias also records where that leads.
        if not index or index.uuid != last.uuid or (by_alias and not self._has_followed):
            index = attach_replacement(self.location, last.name)
        self._followed, self._has_followed = index, True
        return index

    def _searcher(self) -> Searcher:
        began, searcher = self._latest
        # One that another thread was loading as a write ended may not show that write.
        is_fresh = began > self._expired_at and time.monotonic() - began <= FRESHNESS
        return searcher if is_fresh else self._load(searcher)

    def _load(self, earlier: Searcher | None = None) -> Searcher:
        began = time.monotonic()
        searcher = Searcher(load_index(self.location), earlier)
        self._latest: tuple[float, Searcher] = began, searcher
        return searcher

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._expire()

    def _expire(self) -> None:
        self._expired_at = time.monotonic()

    def _read(self, read: Callable[[Searcher], T]) -> T:
        try:
            return read(self._searcher())
        except ServerError as error:
            if error.status != 404:
                raise
        self._expire()  # An alias may have moved to a new index. If not, the retry says what is missing.
        return read(self._searcher())
