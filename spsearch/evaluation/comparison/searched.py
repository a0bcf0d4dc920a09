"""Where a `more_like_this` is sent, and what the cluster calls the documents there."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

from spsearch.cluster.names import Location
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError
from spsearch.index.index import Index
from spsearch.mirroring import MirrorEngine, Place

_CLAUSES = 1000  # A server allows 1,024 by default. The rest are for the example's id and an alias's filter.


class Searched(ABC):
    def __init__(self, index: Index, location: Location) -> None:
        self.index, self.settings, self._location = index, index.settings, location
        self.fields = list(self.settings.text_fields)
        self.most_terms = max(1, _CLAUSES // len(self.fields))

    def search(self, body: Json) -> list[Json]:
        reply = self._location.cluster.search(self._location.name, body, {"request_cache": "false"})
        return cast(list[Json], reply["hits"]["hits"])

    @abstractmethod
    def document(self, id: str) -> Json:
        """As `like` names it."""

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits]


class Followed(Searched):
    """The indices that a mirror follows, where a document may have another id."""

    def __init__(self, index: Index) -> None:
        self._mirror = cast(MirrorEngine, index.engine)
        super().__init__(index, self._mirror.location)

    def document(self, id: str) -> Json:
        if (place := self._mirror.places([id]).get(id)) is None:
            raise NotFoundError(f"{self.index.target} has no document {id!r}. Check the id.")
        document = {"_index": place.index, "_id": place.id}
        return document if place.routing is None else document | {"routing": place.routing}

    def ids(self, hits: Sequence[Json]) -> list[str]:
        places = [Place(hit["_index"], hit["_id"], hit.get("_routing")) for hit in hits]
        known = self._mirror.ids(places)
        return [known.get(place, place.id) for place in places]
