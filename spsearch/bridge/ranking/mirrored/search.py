"""Finds the mirror for each clause of a search, and takes the search from its examples to its reply."""

from collections import defaultdict

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.pool import MirrorReport, Pool
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.mirrors.worker import MirrorWorker, State
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.mlt.request import SearchRequest
from spsearch.bridge.ranking import by_ids
from spsearch.bridge.ranking.access import Access, IndexField, Visible
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.mirrored import sums
from spsearch.bridge.ranking.mirrored.counter import MirrorCounter, choose_in_folder
from spsearch.bridge.ranking.mirrored.filtering import FilterCache, MirrorIds
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import Error
from spsearch.ranking.measures import MEASURES, Measure

_NOT_READY: dict[State, str] = {
    "building": "The mirror is being built.",
    "rebuilding": "The mirror is being built again, for a new index.",
    "incomplete": "The mirror does not hold what the cluster shows. The bridge's log says why.",
    "failed": "The mirror cannot be built. The bridge's log says why.",
    "too_large": "The mirror does not fit in the disk that mirrors may take. Raise --max-disk.",
}


class Mirrors:
    def __init__(self, pool: Pool, cluster: Cluster, access: Access) -> None:
        """`cluster` makes its requests as the caller."""
        self._pool, self._cluster = pool, cluster
        self._access, self._cache = access, FilterCache()

    def find(self, names: str) -> str | None:
        """Return the mirrored name that has most of the searched indices, and fewest others."""
        if names in self._pool.names:
            return names
        try:
            searched = self._access.visible(names).indices
        except Refusal:
            return None
        fits = {}
        for name, indices in self._pool.indices.items():
            # The mirror of an alias with a filter lacks documents that another name would show.
            whole = {
                index for index, each in indices.items() if not (each.alias_filter or each.alias_routing)
            }
            if searched & indices.keys() and searched & indices.keys() <= whole:
                fits[name] = (-len(searched & whole), len(indices))
        return min(fits, key=fits.__getitem__, default=None)

    def rank(self, name: str, request: SearchRequest) -> tuple[Json, str]:
        """Return the reply and its plan. `name` is the mirrored one that `find` gave."""
        rankings, checked = dict[Clause, MirrorRanking | None](), []
        for worker, clauses in self._by_mirror(name, request).items():
            if not (view := worker.view()):
                raise _not_ready(worker.state({}))
            measure, text_fields = MEASURES[request.measure or view.measure], view.settings.text_fields
            visible = self._check_usable(request, worker, view, measure)
            checked.append((view, visible))
            is_folder = worker is self._pool.folders.get(name)
            counter = MirrorCounter(self._cluster, view, visible, is_folder=is_folder)
            ids = MirrorIds(view, needs_index=len(visible.indices | view.uuids.keys()) > 1)
            for clause, search in read_searches(request, clauses, counter, measure).items():
                rankings[clause] = None
                if search:
                    rankings[clause] = MirrorRanking(
                        request, clause, search, measure, text_fields, ids, self._cache
                    )
        if not rankings:
            raise Fallback(f"fields has none of [{', '.join(text_fields)}].")
        reply = by_ids.answer(request, sums.combine(request.body, rankings))
        # The mirror and the names may both have moved on since access was checked.
        for view, _ in checked:
            view.confirm()
        indices = frozenset.intersection(*(visible.indices for _, visible in checked))
        self._access.confirm_indices(request.names, indices, reply)
        return reply, "mirror"

    def health(self) -> list[Json]:
        return list(map(self._health, self._pool.status()))

    def _health(self, report: MirrorReport) -> Json:
        """Anyone may ask for the health, so it names only fields that the cluster shows the caller."""
        entry = {"index": report.index, "state": report.state, "lag": report.lag and round(report.lag, 1)}
        if not report.fields:
            return entry
        names = frozenset(fields.settings(report.fields).text_fields)
        try:
            shown = {name for _, name in self._access.visible(report.index, names).fields}
        except Error:
            return entry
        return entry | {"fields": list(report.fields)} if shown == names else entry

    def _by_mirror(self, name: str, request: SearchRequest) -> dict[MirrorWorker, list[Clause]]:
        pool, found = self._pool, defaultdict(list)
        indices, folder = pool.indices[name].values(), pool.folders.get(name)

        def build() -> None:
            """This runs only once the cluster has accepted the search, so no stranger can start a build."""
            for clause in request.clauses:
                pool.enqueue(name, clause.fields)

        for clause in request.clauses:
            if folder and (not pool.builds(name) or _has_just_the_fields(folder.view(), clause)):
                found[folder].append(clause)
                continue
            wanted = fields.chosen(clause.fields, indices, strict=clause.fail_on_unsupported_field)
            if not wanted:
                request.warn("A clause names no text field, so the built-in ranking was used for it.")
            elif worker := pool.workers.get((name, wanted)):
                worker.mark_used()
                found[worker].append(clause)
            elif pool.has_room():
                raise Fallback(_NOT_READY["building"], Reason.NOT_READY, then=build)
            else:
                why = f"The bridge keeps {pool.limits.mirrors} mirrors already. Raise --max-mirrors."
                raise Fallback(why, Reason.CAPACITY)
        if found:
            return found
        if name in pool.faults:
            why = "The index cannot be read for a mirror. The bridge's log says why."
            raise Fallback(why, Reason.NOT_READY, then=build)
        # The index or the field may be newer than the pool's last poll.
        raise Fallback("The clause names no text field that the mirror knows of yet.", then=build)

    def _check_usable(
        self, request: SearchRequest, worker: MirrorWorker, view: MirrorView, measure: Measure
    ) -> Visible:
        """Raise `Fallback` unless the mirror is ready, and the caller may read all that it ranks by."""
        text_fields = view.settings.text_fields
        signal_fields = view.settings.signal_fields if measure.needs_weights else ()
        used, empty = _fields_used(view, signal_fields)
        visible = self._access.visible(request.names, frozenset(name for _, name in used).union(text_fields))
        indices = self._pool.indices[worker.name]
        state = worker.state({index: indices[index].uuid for index in visible.indices & indices.keys()})
        if state in _NOT_READY:
            raise _not_ready(state)
        # An index that has none of the text fields can have no hit, so it need not be mirrored.
        with_text = {index for index, name in visible.fields if name in text_fields}
        if with_text - view.uuids.keys() or not visible.indices & view.uuids.keys():
            why = f"The mirror of {worker.name} does not hold every index that is searched."
            raise Fallback(why, Reason.NOT_READY)
        description = {index: each.description for index, each in view.extractors.items()}
        searched = frozenset((index, name) for index, name in used if index in visible.indices)
        self._access.check(visible, description, searched, empty)
        if not view.searchable:
            why = "The fields have no terms, or they are masked for the mirror's credentials."
            raise Fallback(why, Reason.NOT_READY)
        if signal_fields and view.lacks_signals:
            request.warn("The mirror is still copying the signals' fields, so they do not count yet.")
        if state == "behind":
            request.warn(f"The mirror is {worker.lag or 0:,.0f} s behind. The bridge's log says why.")
        return visible


def _not_ready(state: State) -> Fallback:
    reason = Reason.CAPACITY if state == "too_large" else Reason.NOT_READY
    return Fallback(_NOT_READY.get(state, _NOT_READY["building"]), reason)


def _has_just_the_fields(view: MirrorView | None, clause: Clause) -> bool:
    """A folder that is not ready keeps its searches, or the bridge would copy the index a second time."""
    if view is None:
        return True
    chosen, difference = choose_in_folder(view, clause)
    return bool(chosen) and not difference


def _fields_used(
    view: MirrorView, signal_fields: tuple[str, ...]
) -> tuple[frozenset[IndexField], frozenset[IndexField]]:
    """Return the fields that a ranking by the mirror reads, and those of them in which it has no value."""
    settings, counted, filled = view.settings, set[IndexField](), set[IndexField]()
    for index, extractor in view.extractors.items():
        for name in settings.text_fields:
            # Our own analyzer reads `_source`, so what matters then is the fields that the text is in.
            paths = extractor.description.mapping.source_paths(name) if settings.analyzer else [name]
            if (index, name) in view.filled:
                filled.update((index, path) for path in paths)
            elif name not in extractor.faults:
                counted.update((index, path) for path in paths)
        if extractor.counted:
            filled.update((index, name) for name in signal_fields)
    return frozenset(counted | filled), frozenset(counted - filled)
