"""Finds the mirror for each clause of a search, and takes the search from its examples to its reply."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.pool import MirrorReport, Pool
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.mirrors.worker import MirrorWorker
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.access import Access
from spsearch.bridge.ranking.by_ids import search as by_ids
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.mirrored import sums
from spsearch.bridge.ranking.mirrored.access import not_ready, permit
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilters
from spsearch.bridge.ranking.mirrored.examples import MirrorCounter, named_in_folder
from spsearch.bridge.ranking.mirrored.filtering import FilterCache, MirrorIds
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest, Target
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import Error
from spsearch.ranking.measures import MEASURES

_Clauses = Sequence[tuple[Json, Clause]]


class Mirrors:
    def __init__(self, pool: Pool, cluster: Cluster) -> None:
        """`cluster` makes its requests as the caller."""
        self.pool, self.cluster = pool, cluster
        self.access, self.filter_cache = Access(cluster), FilterCache()

    def target(self, names: str) -> Target | None:
        name = names if names in self.pool.names else self._covering(names)
        return Target(_Ranker(self, name, names)) if name else None

    def health(self) -> Json:
        return {"mirrors": list(map(self._health, self.pool.status()))}

    def _covering(self, names: str) -> str | None:
        """Return the mirrored name that has most of the searched indices, and fewest others."""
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

    def _health(self, report: MirrorReport) -> Json:
        """Anyone may ask for the health, so it names only fields that the cluster shows the caller."""
        entry = {"index": report.index, "state": report.state, "lag": report.lag and round(report.lag, 1)}
        if not report.fields:
            return entry
        names = frozenset(fields.settings(report.fields).text_fields)
        try:
            shown = {name for _, name in self.access.visible(report.index, names).fields}
        except Error:
            return entry
        return entry | {"fields": list(report.fields)} if shown == names else entry


@dataclass(frozen=True, slots=True)
class _Ranker:
    mirrors: Mirrors
    name: str
    """The name that is mirrored."""
    names: str
    """The search's own index names."""

    def rank(self, request: SearchRequest) -> Outcome:
        mirrors, warnings, permits = self.mirrors, list[str](), []
        clauses: list[tuple[Json, Clause, MirrorRanking | None]] = []
        filters, cache = ClusterFilters(request), mirrors.filter_cache
        for worker, own in self._by_mirror(request, warnings).items():
            view, visible = permit(
                mirrors.access, mirrors.pool, worker, self.names, request.measure, warnings
            )
            measure = MEASURES[request.measure or view.measure]
            permits.append((view, visible))
            is_folder = worker is mirrors.pool.folders.get(self.name)
            counter = MirrorCounter(mirrors.cluster, view, visible, is_folder=is_folder)
            ids = MirrorIds(view, needs_index=len(visible.indices | view.uuids.keys()) > 1)
            clauses += [
                (node, clause, MirrorRanking(ids, search, measure, filters, cache) if search else None)
                for node, clause, search in read_searches(own, counter, measure, warnings)
            ]
        if not clauses:
            raise Fallback(f"fields has none of [{', '.join(view.settings.text_fields)}].")
        outcome = by_ids.answer(request, sums.combine(request.body, clauses), "mirror")
        # The mirror and the names may both have moved on since access was checked.
        for view, _ in permits:
            view.confirm()
        indices = frozenset.intersection(*(visible.indices for _, visible in permits))
        mirrors.access.confirm_indices(self.names, indices, outcome.reply)
        outcome.warnings.extend(warnings)
        return outcome

    def _by_mirror(self, request: SearchRequest, warnings: list[str]) -> dict[MirrorWorker, _Clauses]:
        pool, found = self.mirrors.pool, defaultdict(list)
        indices, folder = pool.indices[self.name].values(), pool.folders.get(self.name)
        for node, clause in request.clauses:
            if folder and (not pool.builds(self.name) or _has_just_the_fields(folder.view(), clause)):
                found[folder].append((node, clause))
                continue
            wanted = fields.chosen(clause.fields, indices, strict=clause.fail_on_unsupported_field)
            if not wanted:
                warnings.append(
                    f"[{NAME}] A clause names no text field, so the built-in ranking was used for it."
                )
            elif worker := pool.workers.get((self.name, wanted)):
                worker.mark_used()
                found[worker].append((node, clause))
            elif pool.has_room():
                raise self._build_afterwards(request, not_ready("building"))
            else:
                why = f"The bridge keeps {pool.limits.mirrors} mirrors already. Raise --max-mirrors."
                raise Fallback(why, Reason.CAPACITY)
        if found:
            return dict(found)
        if self.name in pool.faults:
            why = "The index cannot be read for a mirror. The bridge's log says why."
            raise self._build_afterwards(request, Fallback(why, Reason.NOT_READY))
        # The index or the field may be newer than the pool's last poll.
        why = "The clause names no text field that the mirror knows of yet."
        raise self._build_afterwards(request, Fallback(why))

    def _build_afterwards(self, request: SearchRequest, fallback: Fallback) -> Fallback:
        """A mirror is built only once the cluster has accepted the search, so no stranger can start one."""

        def enqueue() -> None:
            for _, clause in request.clauses:
                self.mirrors.pool.enqueue(self.name, clause.fields)

        return Fallback(str(fallback), fallback.reason, then=enqueue)


def _has_just_the_fields(view: MirrorView | None, clause: Clause) -> bool:
    """A folder that is not ready keeps its searches, or the bridge would copy the index a second time."""
    differences: list[str] = []
    return view is None or (bool(named_in_folder(view, clause, differences)) and not differences)
