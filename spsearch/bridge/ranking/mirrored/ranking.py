"""One clause's ranking of a mirror's documents, under the cluster's names for them."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.mirrors.worker import MirrorView
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.by_ids import search as by_ids
from spsearch.bridge.ranking.by_ids.probes import Probes
from spsearch.bridge.ranking.by_ids.ranked import Key, Scored, top
from spsearch.bridge.ranking.by_ids.sieve import Memory, Sieve
from spsearch.bridge.ranking.ranker import Outcome, SearchRequest
from spsearch.cluster.wire import Json
from spsearch.mirroring import Place
from spsearch.mirroring.ids import plain
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics

_MOST_IDS = 500_000  # As many as the sieve remembers.


@dataclass(frozen=True, slots=True)
class MirrorRanking:
    copy: MirrorView
    search: Search
    measure: str
    several: bool
    """Whether an id needs its index, since the mirror or the search has more than one."""

    @property
    def fields(self) -> Sequence[str]:
        return self.copy.engine.settings.text_fields

    @property
    def documents(self) -> int:
        return self.copy.documents

    @property
    def scope(self) -> Hashable:
        return frozenset(self.copy.uuids.values())

    def statistics(self) -> Statistics:
        return self.copy.engine.statistics(set[str]().union(*self.search.examples))

    def top(self, count: int, among: Collection[Key] | None = None) -> list[Scored]:
        search = self.search if among is None else replace(self.search, only=self._only(among))
        asked = count
        while True:
            found = top(self.copy.engine, search, self.measure, asked)
            keys, scores = self._keys([id for id, _ in found]), dict[Key, float]()
            for id, score in found:
                if id in keys:
                    scores.setdefault(keys[id], score)
            # A short list would say that there are no more, but a sync may just have removed some.
            if len(scores) >= count or len(found) < asked:
                return [Scored(*each) for each in scores.items()][:count]
            asked *= 2

    def _keys(self, ids: Sequence[str]) -> dict[str, Key]:
        if not self.several:
            return {id: ("", plain(id)) for id in ids}
        return {id: (place.index, place.id) for id, place in self.copy.engine.places(ids).items()}

    def _only(self, keys: Collection[Key]) -> Collection[str]:
        if not isinstance(keys, frozenset):
            return self._ids(keys)
        if (ids := self.copy.ids.get(keys)) is None:
            if sum(map(len, list(self.copy.ids))) > _MOST_IDS:
                self.copy.ids.clear()
            ids = self.copy.ids[keys] = frozenset(self._ids(keys))
        return ids

    def _ids(self, keys: Collection[Key]) -> list[str]:
        lone = next(iter(self.copy.uuids))
        return list(self.copy.engine.ids(Place(index or lone, id) for index, id in keys).values())


MirrorSearch = MirrorRanking


def answer(
    request: SearchRequest, clauses: Sequence[tuple[Json, Clause, MirrorSearch | None]], cache: Memory
) -> Outcome:
    sieves = {id(each): Sieve(each, Probes(request), cache) for _, _, each in clauses if each}
    ranked = [(node, clause, sieves.get(id(each))) for node, clause, each in clauses]
    return by_ids.answer(request, ranked, "mirror")
