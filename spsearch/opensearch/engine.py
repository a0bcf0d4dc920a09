"""The engine: holds a recent view of the index, and hands each job to the module that does it."""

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
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics, TermSpace
from spsearch.model.where import Condition
from spsearch.opensearch.attached import sync
from spsearch.opensearch.attached.detach import detach
from spsearch.opensearch.attached.succession import take_up
from spsearch.opensearch.query.plan import Plan
from spsearch.opensearch.query.related.landmarks import Sampler
from spsearch.opensearch.searcher import Searcher
from spsearch.opensearch.storage import histograms
from spsearch.opensearch.storage.columns import ServerColumns
from spsearch.opensearch.storage.origins import ServerOrigins
from spsearch.opensearch.storage.own_fields import Layout, document_of, entry_of, record_of
from spsearch.opensearch.storage.state import read_state
from spsearch.opensearch.storage.terms import count_terms, count_texts
from spsearch.opensearch.storage.view import View, find_view, load_view
from spsearch.opensearch.writing import documents
from spsearch.opensearch.writing.create import meta_of
from spsearch.opensearch.writing.transaction import transaction

T = TypeVar("T")

FRESHNESS = 1.0  # Seconds for which a view is trusted. Changes by others show within that time.
_PARALLEL_QUERIES = 4  # Enough to keep a small cluster busy without filling its search queue.


class OpenSearchEngine:
    def __init__(self, location: Location) -> None:
        self.location = location
        self._sampler = Sampler()
        self._last = Searcher(load_view(location))
        self._loaded_at = time.monotonic()
        self._followed = self._last.view
        """The index that the name led to at the last sync."""
        self._has_followed = False

    @property
    def target(self) -> str:
        return str(self.location)

    @property
    def view(self) -> View:
        return self._searcher().view

    @property
    def settings(self) -> Settings:
        return self.view.settings

    @property
    def origins(self) -> ServerOrigins:
        return ServerOrigins(self.view)

    @property
    def columns(self) -> ServerColumns:
        return ServerColumns(self.view)

    @property
    def cached_terms(self) -> int:
        return len(self._last.cache)

    def confirm(self) -> tuple[str, ...]:
        """Ask the cluster now whether the histograms are readable and unchanged. Return any warnings."""
        view = self.view
        found = read_state(view.cluster, view.index)
        if not found or found[0].generation != view.state.generation:
            self._expire()
        return self._read(lambda searcher: searcher.warnings)

    def is_masked(self) -> bool:
        """Whether the caller's role masks a text field."""
        return self._read(lambda searcher: searcher.screen.is_masked())

    def write(self, records: Iterable[Record]) -> None:
        documents.check_writable(self.view)
        # The records were analysed for this index, so they must not follow an alias that moves now.
        location = Location(self.location.cluster, self.view.index)
        with self._changing(), transaction(location) as writer:
            documents.write(writer, records)

    def delete(self, ids: Collection[str]) -> int:
        with self._changing(), transaction(self.location) as writer:
            return documents.delete(writer, ids)

    def set_measure(self, measure: str, learned: Learned | None = None) -> None:
        with self._changing(), transaction(self.location) as writer:
            view = writer.view
            writer.settings = replace(
                view.settings, measure=measure, learned=learned or view.settings.learned
            )
            if view.state.origin:
                meta = view.mapping.raw.get("_meta", {}) | meta_of(writer.settings, view.state.origin)
                view.cluster.request("PUT", f"/{view.index}/_mapping", {"_meta": meta})

    def sync(self, *, recount: bool, progress: Progress | None) -> Synced:
        with self._changing():
            return sync.sync(self._follow(), recount=recount, progress=progress)

    def detach(self, progress: Progress | None) -> int:
        with self._changing():
            return detach(self.location, progress) or 0

    def count(self) -> int:
        return self._read(Searcher.count)

    def any_passes(self, condition: Condition) -> bool:
        return self._searcher().count([condition]) > 0

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        return self._read(lambda searcher: searcher.get(ids))

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        return self._searcher().scan(where)

    def scan_fields(self, fields: Sequence[str]) -> Iterator[tuple[str, Document]]:
        return self._searcher().scan_fields(fields)

    def statistics(self, terms: Collection[str]) -> Statistics:
        self._last, self._loaded_at, self._sampler = (
            Searcher(load_view(self.location)),
            time.monotonic(),
            Sampler(),
        )
        view = self.view
        if view.alias_filter:
            raise UsageError(f"{self.target} shows only some of the documents. Name {view.index} itself.")
        return Statistics(
            view.state.totals.documents, view.state.totals.occurrences, histograms.read(view, terms)
        )

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        return self._read(lambda searcher: count_texts(searcher.view, texts))

    def count_terms(self, given: Sequence[Document]) -> list[TermVector]:
        return count_terms(self.view, given)

    def vectors_of(self, hits: Sequence[Json]) -> list[TermVector]:
        """Return each hit's stored vector, or count it if the hit is from elsewhere or not synced yet."""
        view = self.view

        def has_vector(hit: Json) -> bool:
            if hit["_index"] != view.index or entry_of(hit) is None:
                return False
            return not view.settings.attached or Layout(view).has_same_text(hit)

        counted = iter(count_terms(view, [document_of(hit) for hit in hits if not has_vector(hit)]))
        return [record_of(hit).vector if has_vector(hit) else next(counted) for hit in hits]

    def term_space(self, terms: Sequence[str]) -> TermSpace:
        def read(searcher: Searcher) -> TermSpace:
            sample = self._sampler.sample(searcher.view, searcher.cache)
            return sample.term_space(terms, searcher.cache.terms(searcher.view, terms))

        return self._read(read)

    def search(self, searches: Sequence[Search]) -> list[TopDocs]:
        def run(search: Search) -> TopDocs:
            return self._read(lambda searcher: searcher.rank(search, self._sampler))

        if len(searches) < 2:
            return list(map(run, searches))
        with ThreadPoolExecutor(_PARALLEL_QUERIES, "spsearch-query") as pool:
            return list(pool.map(run, searches))

    def plan(self, search: Search) -> Plan:
        return self._read(lambda searcher: searcher.plan(search))

    def clause(self, search: Search) -> Json:
        return self.plan(search).clause()

    def script_scores(self, search: Search, ids: Collection[str]) -> Mapping[str, float]:
        plan = self.plan(replace(search, filter={"ids": {"values": list(ids)}}))
        body = {"query": plan.clause(), "size": len(ids), "_source": False}
        return {
            hit["_id"]: hit["_score"]
            for hit in plan.view.cluster.search(plan.view.index, body)["hits"]["hits"]
        }

    def info(self) -> Info:
        self._expire()
        view = self.view
        indices = f"{view.index},{view.companion}" if view.has_state else view.index
        store = view.cluster.request("GET", f"/{indices}/_stats/store")["_all"]["primaries"].get("store", {})
        return Info(
            target=self.target,
            engine="server",
            format=view.state.format,
            settings=view.settings,
            documents=self.count(),
            terms=view.cluster.count(view.companion, histograms.IS_HISTOGRAM) if view.has_state else 0,
            bytes=store.get("size_in_bytes", 0),
            drift=sync.drift(view),
        )

    def close(self) -> None:
        self.location.cluster.close()

    def _follow(self) -> View:
        """Return a view of the index. If the name now leads to a new index, attach that one first."""
        view, last = find_view(describe(self.location)), self._followed
        by_alias = last.settings.attached and last.index != self.location.name
        if not view or view.uuid != last.uuid or (by_alias and not self._has_followed):
            view = take_up(self.location, last.index)
        self._followed, self._has_followed = view, True
        return view

    def _searcher(self) -> Searcher:
        now = time.monotonic()
        if now - self._loaded_at <= FRESHNESS:
            return self._last
        self._last = searcher = Searcher(load_view(self.location), self._last)
        self._loaded_at = now
        return searcher

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._expire()

    def _expire(self) -> None:
        self._loaded_at = float("-inf")

    def _read(self, read: Callable[[Searcher], T]) -> T:
        try:
            return read(self._searcher())
        except ServerError as error:
            if error.status != 404:
                raise
        self._expire()  # An alias may have moved to a new index. If not, the retry says what is missing.
        return read(self._searcher())
