"""The engine: holds a recent view of the index, and hands each job to the module that does it."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TypeVar

from spsearch.errors import NotFoundError, ServerError, UsageError
from spsearch.model.batches import batched
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Progress
from spsearch.model.results import Info, Synced
from spsearch.model.search import Ranking, Search
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics
from spsearch.model.where import Condition
from spsearch.model.wording import counted
from spsearch.opensearch import histograms, searching, sync, writing
from spsearch.opensearch.cache import HistogramCache
from spsearch.opensearch.detach import detach
from spsearch.opensearch.filters import filters
from spsearch.opensearch.link import PAGE, Json, Location
from spsearch.opensearch.plan import Plan
from spsearch.opensearch.site import Site, look
from spsearch.opensearch.state import FORMAT, read_state
from spsearch.opensearch.stored import HAS_VECTOR, ID, entry_of, record_of
from spsearch.opensearch.termvectors import count_terms
from spsearch.opensearch.transaction import transaction

T = TypeVar("T")

FRESHNESS = 1.0  # Seconds for which a view is trusted. Others' changes and alias swaps show within it.
_PARALLEL_QUERIES = 4  # Enough to keep a small cluster busy without filling its search queue.


@dataclass(frozen=True)
class _View:
    site: Site
    cache: HistogramCache
    taken: float

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        index, state = self.site.index, self.site.state
        if missing := sync.count_missing(self.site):
            return (
                f"{index} has {counted(missing, 'document')} with no term vector yet. Run spsearch sync.",
            )
        if state.abandoned:
            return (f"A write to {index} was interrupted, so scores may be off. Run spsearch sync.",)
        return ()


class OpenSearchEngine:
    def __init__(self, location: Location) -> None:
        self.location = location
        self._last = _View(look(location), HistogramCache(), time.monotonic())

    @property
    def target(self) -> str:
        return str(self.location)

    @property
    def site(self) -> Site:
        return self._view().site

    @property
    def settings(self) -> Settings:
        return self.site.settings

    @property
    def cached_terms(self) -> int:
        return len(self._last.cache)

    def confirm(self) -> tuple[str, ...]:
        """Ask the cluster now whether the histograms are readable and unchanged. Return any warnings."""
        site = self.site
        found = read_state(site.link, site.index)
        if not found or found[0].generation != site.state.generation:
            self._expire()
        return self._read(lambda view: view.warnings)

    def write(self, records: Iterable[Record]) -> None:
        writing.check_writable(self.site)
        # The records were analysed for this index, so they must not follow an alias that moves now.
        location = Location(self.location.link, self.site.index)
        try:
            with transaction(location) as begun:
                writing.write(begun, records)
        finally:
            self._expire()

    def delete(self, ids: Collection[str]) -> int:
        try:
            with transaction(self.location) as begun:
                return writing.delete(begun, ids)
        finally:
            self._expire()

    def sync(self, *, recount: bool, progress: Progress | None) -> Synced:
        try:
            return sync.sync(self.location, recount=recount, progress=progress)
        finally:
            self._expire()

    def detach(self, progress: Progress | None) -> int:
        try:
            return detach(self.location, progress)
        finally:
            self._expire()

    def count(self) -> int:
        return self._read(lambda view: _count(view.site, view.site.index, _passing(view.site)))

    def any_passes(self, condition: Condition) -> bool:
        site = self.site
        return _count(site, site.index, _passing(site, where=[condition])) > 0

    def get(self, ids: Collection[str]) -> Mapping[str, Record]:
        return self._read(lambda view: _get(view.site, ids))

    def scan(self, where: Sequence[Condition] = ()) -> Iterator[Record]:
        site = self.site
        body = {"query": _passing(site, HAS_VECTOR, where=where), "sort": [ID]}
        return map(record_of, chain.from_iterable(site.link.pages(site.index, body)))

    def statistics(self, terms: Collection[str]) -> Statistics:
        self._expire(cache=True)
        site = self.site
        if site.alias_filter:
            raise UsageError(f"{self.target} shows only some of the documents. Name {site.index} itself.")
        return Statistics(
            site.state.totals.documents, site.state.totals.occurrences, histograms.read(site, terms)
        )

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        def ask(view: _View) -> list[TermVector]:
            site = view.site
            documents = [{site.text_paths[0]: text} for text in texts]
            return count_terms(site, documents, fields=site.settings.text_fields[:1])

        return self._read(ask)

    def search(self, searches: Sequence[Search]) -> list[Ranking]:
        def run(search: Search) -> Ranking:
            return self._read(lambda view: searching.run(_plan(view, search), view.warnings))

        if len(searches) < 2:
            return list(map(run, searches))
        with ThreadPoolExecutor(_PARALLEL_QUERIES, "spsearch-query") as pool:
            return list(pool.map(run, searches))

    def plan(self, search: Search) -> Plan:
        return self._read(lambda view: _plan(view, search))

    def clause(self, search: Search) -> Json:
        return self.plan(search).clause()

    def script_scores(self, search: Search, ids: Collection[str]) -> Mapping[str, float]:
        plan = self.plan(replace(search, filter={"ids": {"values": list(ids)}}))
        body = {"query": plan.clause(), "size": len(ids), "_source": False}
        return {
            hit["_id"]: hit["_score"] for hit in plan.site.link.search(plan.site.index, body)["hits"]["hits"]
        }

    def info(self) -> Info:
        self._expire()
        site = self.site
        indices = f"{site.index},{site.companion}" if site.has_state else site.index
        store = site.link.request("GET", f"/{indices}/_stats/store")["_all"]["primaries"].get("store", {})
        return Info(
            target=self.target,
            engine="server",
            format=FORMAT,
            settings=site.settings,
            documents=self.count(),
            terms=_count(site, site.companion, histograms.IS_HISTOGRAM) if site.has_state else 0,
            bytes=store.get("size_in_bytes", 0),
            drift=sync.drift(site),
        )

    def close(self) -> None:
        self.location.link.close()

    def _view(self) -> _View:
        last, now = self._last, time.monotonic()
        if now - last.taken <= FRESHNESS:
            return last
        site = look(self.location)
        same = (site.index, site.state.generation) == (last.site.index, last.site.state.generation)
        self._last = view = _View(site, last.cache if same else HistogramCache(), now)
        return view

    def _expire(self, *, cache: bool = False) -> None:
        self._last = _View(self._last.site, HistogramCache() if cache else self._last.cache, float("-inf"))

    def _read(self, read: Callable[[_View], T]) -> T:
        try:
            return read(self._view())
        except ServerError as error:
            if error.status != 404:
                raise
        self._expire()  # The alias has moved and the old index is gone, or else this says what is missing.
        return read(self._view())


def open(location: Location) -> OpenSearchEngine:
    return OpenSearchEngine(location)


def _plan(view: _View, search: Search) -> Plan:
    names = dict.fromkeys(chain.from_iterable(search.examples))
    return Plan(view.site, search, view.cache.terms(view.site, names))


def _passing(site: Site, *clauses: Json, where: Sequence[Condition] = ()) -> Json:
    return {"bool": {"filter": [*clauses, *filters(site, where)]}}


def _count(site: Site, index: str, query: Json) -> int:
    body = {"size": 0, "track_total_hits": True, "query": query}
    return int(site.link.search(index, body)["hits"]["total"]["value"])


def _get(site: Site, ids: Collection[str]) -> dict[str, Record]:
    """A search, unlike a get, finds a document whatever its routing."""
    records = {}
    for batch in batched(ids, PAGE):
        body = {"query": _passing(site, {"ids": {"values": batch}}), "size": len(batch)}
        for hit in site.link.search(site.index, body)["hits"]["hits"]:
            if entry_of(hit) is None:
                raise NotFoundError(f"Document {hit['_id']!r} has no term vector yet. Run spsearch sync.")
            records[hit["_id"]] = record_of(hit)
    return records
