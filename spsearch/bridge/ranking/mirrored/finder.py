"""Finds the mirror for each clause of a search, and takes the search from its examples to its reply."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.pool import MirrorReport, Pool
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.mirrors.worker import MirrorWorker
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import fixed_fields
from spsearch.bridge.ranking.access import Access
from spsearch.bridge.ranking.by_ids import search as by_ids
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.fixed_fields import Named
from spsearch.bridge.ranking.mirrored import sums
from spsearch.bridge.ranking.mirrored.access import Permit, not_ready, permit
from spsearch.bridge.ranking.mirrored.cluster_filter import ClusterFilters
from spsearch.bridge.ranking.mirrored.examples import MirrorCounter
from spsearch.bridge.ranking.mirrored.filtering import FilterCache, MirrorIds
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest, Target
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps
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
        mirrors, warnings, permits = self.mirrors, list[str](), list[Permit]()
        clauses: list[tuple[Json, Clause, MirrorRanking | None]] = []
        filters = ClusterFilters(request)
        for worker, own in self._by_mirror(request, warnings).items():
            permits.append(permit(mirrors.access, mirrors.pool, worker, self.names, request.measure))
            is_users = worker is mirrors.pool.folders.get(self.name)
            clauses += self._rankings(permits[-1], own, filters, warnings, has_fixed_fields=is_users)
        if not clauses:
            raise Fallback(f"fields has none of [{', '.join(permits[0].view.settings.text_fields)}].")
        outcome = by_ids.answer(request, sums.combine(request.body, clauses), "mirror")
        # The mirror and the names may both have moved on since access was checked.
        for each in permits:
            each.view.confirm()
            warnings += each.warnings
        indices = frozenset.intersection(*(each.visible.indices for each in permits))
        mirrors.access.confirm_indices(self.names, indices, outcome.reply)
        outcome.warnings.extend(warnings + [said for _, clause, _ in clauses for said in clause.warnings])
        return outcome

    def _by_mirror(self, request: SearchRequest, warnings: list[str]) -> dict[MirrorWorker, _Clauses]:
        pool, found = self.mirrors.pool, defaultdict(list)
        indices, folder = pool.indices[self.name].values(), pool.folders.get(self.name)
        for node, clause in request.clauses:
            if folder and (not pool.builds(self.name) or _has_just_the_fields(folder.view(), clause)):
                found[folder].append((node, clause))
            elif not (
                wanted := fields.chosen(clause.fields, indices, strict=clause.fail_on_unsupported_field)
            ):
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

    def _rankings(
        self,
        permit: Permit,
        clauses: _Clauses,
        filters: ClusterFilters,
        warnings: list[str],
        *,
        has_fixed_fields: bool,
    ) -> Iterator[tuple[Json, Clause, MirrorRanking | None]]:
        """Read the examples of one mirror's clauses, and leave out those that name none of its fields."""
        view, visible = permit.view, permit.visible
        ids = MirrorIds(view, needs_index=len(visible.indices | view.uuids.keys()) > 1)
        measure, cache = MEASURES[permit.measure], self.mirrors.filter_cache
        by_fields = defaultdict(list)
        for node, clause in clauses:
            by_fields[tuple(clause.fields or ()) if has_fixed_fields else ()].append((node, clause))
        for same in by_fields.values():
            some: Named = {}  # The clause's fields, if they are only some of the mirror's.
            if has_fixed_fields:
                if not (named := _named(view, same[0][1], warnings)):
                    continue
                some = {} if named == _every_field(view) else named
            counter = MirrorCounter(self.mirrors.cluster, view, visible, fixed_fields.paths_of(some))
            # Applications repeat a clause with other thresholds, which to us is the same clause.
            distinct = {_key(clause): clause for _, clause in same}
            searches = read_searches(list(distinct.values()), counter, permit.signal_fields, warnings)
            found = {}
            for key, search in zip(distinct, searches, strict=True):
                if search and some:
                    search = replace(
                        search, filter=fixed_fields.matching_in(some, search.examples, view.settings)
                    )
                found[key] = MirrorRanking(ids, search, measure, filters, cache) if search else None
            yield from ((node, clause, found[_key(clause)]) for node, clause in same)


def _every_field(view: MirrorView) -> Named:
    extractors = view.extractors.values()
    return {name: each.described.mapping.feeds(name) for each in extractors for name in each.counted}


def _named(view: MirrorView, clause: Clause, warnings: list[str]) -> Named:
    mappings = [each.described.mapping.fields for each in view.extractors.values()]
    mapped = {name: field for each in mappings for name, field in each.items()}
    return fixed_fields.named(_every_field(view), mapped, view.settings, clause, warnings)


def _has_just_the_fields(view: MirrorView | None, clause: Clause) -> bool:
    """A folder that is not ready keeps its searches, or the bridge would copy the index a second time."""
    differences: list[str] = []
    return view is None or (bool(_named(view, clause, differences)) and not differences)


def _key(clause: Clause) -> bytes:
    return dumps([clause.like, clause.unlike, clause.stop_words, clause.word_lengths, clause.include])
