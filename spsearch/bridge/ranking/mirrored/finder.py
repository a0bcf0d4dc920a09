"""Tells which searches the mirrors rank, ranks them, and says why not where they cannot yet."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.pool import Pool
from spsearch.bridge.mirrors.worker import MirrorView, MirrorWorker, State
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.access import Access, IndexField, Visible
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.mirrored import ranking
from spsearch.bridge.ranking.mirrored.examples import MirrorCounter
from spsearch.bridge.ranking.mirrored.filtering import FilterCache
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest, Target
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import Error
from spsearch.ranking.measures import MEASURES

_NOT_YET: dict[State, str] = {
    "building": "The mirror is being built.",
    "rebuilding": "The mirror is being built again, for a new index.",
    "failed": "The mirror cannot be built. The bridge's log says why.",
    "too_large": "The mirror does not fit in the disk that mirrors may take. Raise --max-disk.",
}


class Mirrors:
    def __init__(self, pool: Pool, cluster: Cluster) -> None:
        """`cluster` makes its requests as the caller."""
        self.pool, self.cluster = pool, cluster
        self.access, self.filter_cache = Access(cluster), FilterCache()

    def target(self, names: str) -> Target | None:
        name = names if names in self.pool.names else self._covering(names)
        return Target(_Ranker(self, name, names)) if name else None

    def health(self) -> Json:
        return {"mirrors": [entry for name in self.pool.names for entry in self._health(name)]}

    def uuids(self, name: str, among: Collection[str] | None = None) -> dict[str, str]:
        indices = self.pool.indices[name]
        return {index: each.uuid for index, each in indices.items() if among is None or index in among}

    def _covering(self, names: str) -> str | None:
        """Return the mirrored name that has most of the indices, and fewest others."""
        try:
            searched = self.access.visible(names).indices
        except Refusal:
            return None
        fits = {}
        for name, indices in self.pool.indices.items():
            # The mirror of an alias with a filter lacks documents that another name would show.
            whole = {
                index for index, each in indices.items() if not (each.alias_filter or each.alias_routing)
            }
            if searched & indices.keys() and searched & indices.keys() <= whole:
                fits[name] = (-len(searched & whole), len(indices))
        return min(fits, key=fits.__getitem__, default=None)

    def _health(self, name: str) -> Iterator[Json]:
        found = [worker for worker in self.pool.workers.values() if worker.name == name]
        if not found:
            yield {"index": name, "state": "failed" if name in self.pool.faults else "waiting", "lag": None}
        for worker in found:
            lag = worker.lag
            entry = {"index": name, "state": worker.state(self.uuids(name)), "lag": lag and round(lag, 1)}
            yield entry | ({"fields": list(worker.fields)} if self._shows_fields(worker) else {})

    def _shows_fields(self, worker: MirrorWorker) -> bool:
        """Anyone may ask for the health, so it names only fields that the cluster shows the caller."""
        names = frozenset(fields.settings(worker.fields).text_fields)
        try:
            return {name for _, name in self.access.visible(worker.name, names).fields} == names
        except Error:
            return False


@dataclass(frozen=True, slots=True)
class _Ranker:
    mirrors: Mirrors
    name: str
    """As given to --mirror."""
    names: str
    """As the search has them."""

    def rank(self, request: SearchRequest) -> Outcome:
        warnings, clauses, proved = list[str](), [], []
        for worker, own in self._by_mirror(request, warnings).items():
            view, visible, measure = self._checked(worker, request.measure, warnings)
            signal_fields = view.engine.settings.signal_fields if MEASURES[measure].reads_fields else ()
            # Applications repeat a clause with other thresholds, which to us is the same clause.
            distinct = {_key(clause): clause for _, clause in own}
            counter = MirrorCounter(self.mirrors.cluster, view, visible)
            searches = read_searches(list(distinct.values()), counter, signal_fields, warnings)
            several = len(visible.indices | view.uuids.keys()) > 1
            found = {
                key: ranking.MirrorSearch(view, search, measure, several) if search else None
                for key, search in zip(distinct, searches, strict=True)
            }
            clauses += [(node, clause, found[_key(clause)]) for node, clause in own]
            warnings += [warning for _, clause in own for warning in clause.warnings]
            proved.append((view, visible))
        outcome = ranking.answer(request, clauses, self.mirrors.filter_cache)
        indices = frozenset.intersection(*(visible.indices for _, visible in proved))
        self.mirrors.access.confirm_indices(self.names, indices, outcome.reply)
        outcome.warnings.extend(warnings)
        return outcome

    def _by_mirror(
        self, request: SearchRequest, warnings: list[str]
    ) -> dict[MirrorWorker, list[tuple[Json, Clause]]]:
        """Return the clauses that each mirror ranks."""
        pool, found = self.mirrors.pool, defaultdict(list)
        indices = pool.indices[self.name].values()
        for node, clause in request.clauses:
            wanted = fields.chosen(clause.fields, indices, strict=clause.fail_on_unsupported_field)
            if not wanted:
                warnings.append(
                    f"[{NAME}] A clause names no text field, so the built-in ranking was used for it."
                )
            elif worker := pool.workers.get((self.name, wanted)):
                worker.used = time.monotonic()
                found[worker].append((node, clause))
            elif pool.has_room():
                raise self._build_afterwards(request, _NOT_YET["building"], Reason.NOT_READY)
            else:
                why = f"The bridge keeps {pool.limits.mirrors} mirrors already. Raise --max-mirrors."
                raise Fallback(why, Reason.CAPACITY)
        if found:
            return found
        if self.name in pool.faults:
            why = "The index cannot be read for a mirror. The bridge's log says why."
            raise self._build_afterwards(request, why, Reason.NOT_READY)
        # The index or the field may be newer than the pool's last poll.
        why = "The clause names no text field that the mirror knows of yet."
        raise self._build_afterwards(request, why, Reason.UNSUPPORTED)

    def _build_afterwards(self, request: SearchRequest, why: str, reason: Reason) -> Fallback:
        """Mirrors are built only once the cluster has accepted the search, so strangers cannot start one."""

        def enqueue() -> None:
            for _, clause in request.clauses:
                self.mirrors.pool.enqueue(self.name, clause.fields)

        return Fallback(why, reason, then=enqueue)

    def _checked(
        self, worker: MirrorWorker, measure: str | None, warnings: list[str]
    ) -> tuple[MirrorView, Visible, str]:
        """Check that the mirror is ready and that it may rank for this caller. Return the measure too."""
        mirrors = self.mirrors
        if not (view := worker.copy):
            raise _not_yet(worker.state({}))
        settings = view.engine.settings
        measure = measure or settings.measure
        used, empty = _fields_used(view, MEASURES[measure].reads_fields)
        names = frozenset(name for _, name in used).union(settings.text_fields)
        visible = mirrors.access.visible(self.names, names)
        if (state := worker.state(mirrors.uuids(self.name, visible.indices))) in _NOT_YET:
            raise _not_yet(state)
        # An index that has none of the text fields can have no hit, so it need not be mirrored.
        with_text = {index for index, name in visible.fields if name in settings.text_fields}
        if with_text - view.uuids.keys() or not visible.indices & view.uuids.keys():
            why = f"The mirror of {self.name} does not hold every index that is searched."
            raise Fallback(why, Reason.NOT_READY)
        if not view.filled:
            why = "The fields have no terms, or they are masked for the mirror's credentials."
            raise Fallback(why, Reason.NOT_READY)
        described = {index: each.described for index, each in view.extractors.items()}
        mirrors.access.check(visible, described, frozenset(f for f in used if f[0] in visible.indices), empty)
        if state == "behind":
            warnings.append(f"[{NAME}] The mirror is {worker.lag:,.0f} s behind. The bridge's log says why.")
        return view, visible, measure


def _fields_used(view: MirrorView, with_signals: bool) -> tuple[frozenset[IndexField], frozenset[IndexField]]:
    """Return the fields that a ranking by the mirror reads, and those of them in which it has no value."""
    settings, counted, filled = view.engine.settings, set[IndexField](), set[IndexField]()
    for index, extractor in view.extractors.items():
        mapping = extractor.described.mapping
        for name in settings.text_fields:
            # Our own analyzer reads `_source`, so what counts then is the fields that the text is in.
            read = {(index, path) for path in (mapping.feeds(name) if settings.analyzer else [name])}
            if (index, name) in view.filled:
                filled |= read
            elif name not in extractor.faults:
                counted |= read
        if with_signals and len(extractor.faults) < len(settings.text_fields):
            filled.update((index, name) for name in settings.signal_fields)
    return frozenset(counted | filled), frozenset(counted - filled)


def _not_yet(state: State) -> Fallback:
    reason = Reason.CAPACITY if state == "too_large" else Reason.NOT_READY
    return Fallback(_NOT_YET.get(state, _NOT_YET["building"]), reason)


def _key(clause: Clause) -> str:
    """Return the same for clauses that rank the documents alike."""
    return repr(replace(clause, boost=1, name=None, warnings=[], selects=False))
