"""One clause's ranking of a mirror's documents, under the cluster's names for them."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace

from spsearch.bridge.ranking.by_ids.ranked import Key, Scored, top
from spsearch.bridge.ranking.mirrored.kept import Copy
from spsearch.mirroring import Place
from spsearch.mirroring.ids import plain
from spsearch.model.search import Search
from spsearch.model.statistics import Statistics

_MOST_FILTERS = 256  # Their ids are mostly the strings that the sieve's memory holds.


@dataclass(frozen=True, slots=True)
class MirrorRanking:
    copy: Copy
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
        search = self.search if among is None else replace(self.search, only=self._ids(frozenset(among)))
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

    def _ids(self, keys: frozenset[Key]) -> frozenset[str]:
        if (ids := self.copy.ids.get(keys)) is None:
            only = next(iter(self.copy.uuids))
            ids = frozenset(self.copy.engine.ids(Place(index or only, id) for index, id in keys).values())
            if len(self.copy.ids) >= _MOST_FILTERS:
                self.copy.ids.clear()
            self.copy.ids[keys] = ids
        return ids
