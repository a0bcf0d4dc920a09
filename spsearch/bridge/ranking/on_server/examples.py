"""Counts an example's terms as an attached or created index counts those of its documents."""

from collections.abc import Sequence

from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import fixed_fields
from spsearch.cluster.wire import Json
from spsearch.model.documents import TermVector
from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch import OpenSearchEngine


class ServerCounter:
    """A `TermCounter`."""

    def __init__(self, engine: OpenSearchEngine) -> None:
        view = engine.view
        self.cluster, self.settings, self._engine, self._mapping = (
            view.cluster,
            view.settings,
            engine,
            view.mapping,
        )
        self.indices, self.source = {view.index: engine.location.name}, [OWN_FIELD]
        self.fields = {
            name: view.mapping.sources(name) if view.settings.attached else [name]
            for name in view.text_fields
        }

    def named(self, clause: Clause, warnings: list[str]) -> fixed_fields.Named:
        return fixed_fields.named(self.fields, self._mapping.fields, self.settings, clause, warnings)

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        return self._engine.analyze(texts)

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        """A document given in place has no stored vector, whatever index it names."""
        return self._engine.vectors_of([hit if "_id" in hit else hit | {"_index": None} for hit in hits])

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits if hit["_index"] in self.indices]
