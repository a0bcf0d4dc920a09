"""Counts an example's terms as an attached or created index counts those of its documents."""

from collections.abc import Sequence
from dataclasses import replace

from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking import fixed_fields
from spsearch.bridge.ranking.examples import read_searches
from spsearch.bridge.ranking.fixed_fields import Named, matching_in, paths_of
from spsearch.cluster.wire import Json
from spsearch.model.documents import TermVector, only
from spsearch.model.search import Search
from spsearch.opensearch import OpenSearchEngine


def named_fields(engine: OpenSearchEngine, clause: Clause, warnings: list[str]) -> Named:
    view = engine.view
    return fixed_fields.named(_every_field(engine), view.mapping.fields, view.settings, clause, warnings)


def resolve(
    engine: OpenSearchEngine,
    clause: Clause,
    fields: Named,
    warnings: list[str],
    signal_fields: Sequence[str] = (),
) -> Search | None:
    """`fields` are the text fields that the clause is about. Return None if no example has a term left."""
    counter = _Counter(engine, fields)
    (search,) = read_searches([clause], counter, signal_fields, warnings)
    if search and not counter.is_whole:
        return replace(search, filter=matching_in(fields, search.examples, engine.settings))
    return search


def _every_field(engine: OpenSearchEngine) -> Named:
    view = engine.view
    return {
        name: view.mapping.sources(name) if view.settings.attached else [name] for name in view.text_fields
    }


class _Counter:
    """A `TermCounter`."""

    def __init__(self, engine: OpenSearchEngine, fields: Named) -> None:
        view, self._engine = engine.view, engine
        self.cluster, self.indices = view.cluster, {view.index: engine.location.name}
        self.paths, self.is_whole = paths_of(fields), fields == _every_field(engine)
        self.stores_vectors = self.is_whole

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return [hit["_id"] for hit in hits if hit["_index"] in self.indices]

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        if self.is_whole:
            return self._engine.analyze(texts)
        return self._engine.count_terms([{self.paths[0]: text} for text in texts])

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        if not all("_source" in hit for hit in hits):
            raise Fallback("An example's index keeps no _source.")
        if self.is_whole:  # A document given in place has no stored vector, whatever it claims.
            return self._engine.vectors_of([hit if "_id" in hit else hit | {"_index": None} for hit in hits])
        return self._engine.count_terms([only(hit["_source"], self.paths) for hit in hits])
