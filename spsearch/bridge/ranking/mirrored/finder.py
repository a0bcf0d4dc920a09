"""Tells which searches the mirrors rank, ranks them, and says why not where they cannot yet."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.messages import Refusal
from spsearch.bridge.mirrors import fields
from spsearch.bridge.mirrors.pool import Pool
from spsearch.bridge.mirrors.worker import MirrorWorker, State
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import search
from spsearch.bridge.ranking.by_ids.probes import Probes
from spsearch.bridge.ranking.by_ids.sieve import Memory, Sieve
from spsearch.bridge.ranking.mirrored.access import Access
from spsearch.bridge.ranking.mirrored.examples import Reader
from spsearch.bridge.ranking.mirrored.ranking import MirrorRanking
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest, Target
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import Error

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
        self.access, self.memory = Access(cluster), Memory()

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
            searched = self.access.seen(names).indices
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
        found = [kept for kept in self.pool.workers.values() if kept.name == name]
        if not found:
            yield {"index": name, "state": "failed" if name in self.pool.faults else "waiting", "lag": None}
        for kept in found:
            lag = kept.lag
            entry = {"index": name, "state": kept.state(self.uuids(name)), "lag": lag and round(lag, 1)}
            yield entry | ({"fields": list(kept.fields)} if self._shows_fields(kept) else {})

    def _shows_fields(self, kept: MirrorWorker) -> bool:
        """Anyone may ask for the health, so it names only fields that the cluster shows the caller."""
        names = fields.settings(kept.fields).text_fields
        try:
            return {name for _, name in self.access.seen(kept.name, names).pairs} == set(names)
        except Error:
            return False


@dataclass(frozen=True, slots=True)
class _Ranker:
    mirrors: Mirrors
    name: str
    """As given to --mirror."""
    names: str
    """As the search has them."""

    def rank(self, asked: SearchRequest) -> Outcome:
        probes, warnings, clauses = Probes(asked), list[str](), []
        sieves: dict[str, Sieve | None] = {}
        for node, clause, kept in self._mirrors(asked, warnings):
            # Applications repeat a clause with other thresholds, which to us is the same clause.
            if (key := repr(replace(clause, boost=1, name=None, warnings=[], selects=False))) not in sieves:
                ranking = self._ranking(clause, kept, asked.measure or "sp", warnings)
                sieves[key] = Sieve(ranking, probes, self.mirrors.memory) if ranking else None
            clauses.append((node, clause, sieves[key]))
            warnings += clause.warnings
        outcome = search.answer(asked, clauses, "mirror")
        outcome.warnings.extend(warnings)
        return outcome

    def _mirrors(self, asked: SearchRequest, warnings: list[str]) -> list[tuple[Json, Clause, MirrorWorker]]:
        pool, found = self.mirrors.pool, []
        indices = pool.indices[self.name].values()
        for node, clause in asked.clauses:
            wanted = fields.chosen(clause.fields, indices, strict=clause.fail_on_unsupported_field)
            if not wanted:
                warnings.append(
                    f"[{NAME}] A clause names no text field, so the built-in ranking was used for it."
                )
            elif kept := pool.workers.get((self.name, wanted)):
                kept.used = time.monotonic()
                found.append((node, clause, kept))
            elif pool.has_room():
                raise self._wishing(asked.clauses, _NOT_YET["building"])
            else:
                raise Fallback(
                    f"The bridge keeps {pool.limits.mirrors} mirrors already. Raise --max-mirrors."
                )
        if not found:  # The index or the field may be newer than what we know.
            why = "The clause names no text field that the mirror knows of yet."
            unread = "The index cannot be read for a mirror. The bridge's log says why."
            raise self._wishing(asked.clauses, unread if self.name in pool.faults else why)
        return found

    def _wishing(self, clauses: Sequence[tuple[Json, Clause]], why: str) -> Fallback:
        def wish() -> None:
            for _, clause in clauses:
                self.mirrors.pool.enqueue(self.name, clause.fields)

        return Fallback(why, then=wish)

    def _ranking(
        self, clause: Clause, kept: MirrorWorker, measure: str, warnings: list[str]
    ) -> MirrorRanking | None:
        mirrors = self.mirrors
        if not (copy := kept.copy):
            raise Fallback(_NOT_YET.get(kept.state({}), _NOT_YET["building"]))
        seen = mirrors.access.seen(self.names, copy.engine.settings.text_fields)
        state = kept.state(mirrors.uuids(self.name, seen.indices))
        if state in _NOT_YET:
            raise Fallback(_NOT_YET[state])
        # An index that has none of the fields can have no hit, so it need not be mirrored.
        missing = {index for index, _ in seen.pairs} - copy.uuids.keys()
        if missing or not seen.indices & copy.uuids.keys():
            raise Fallback(f"The mirror of {self.name} does not hold every index that is searched.")
        if not copy.filled:
            raise Fallback("The fields have no terms, or they are masked for the mirror's credentials.")
        mirrors.access.check(self.names, seen, copy)
        if state == "behind":
            warnings.append(f"[{NAME}] The mirror is {kept.lag:,.0f} s behind. The bridge's log says why.")
        reader = Reader(mirrors.cluster, self.names, seen.indices, copy)
        found = reader.search(clause)
        warnings += reader.warnings
        if not found:
            warnings.append(f"[{NAME}] The examples have no terms to search for.")
            return None
        return MirrorRanking(copy, found, measure, len(seen.indices | copy.uuids.keys()) > 1)
