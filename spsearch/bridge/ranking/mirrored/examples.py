"""Counts an example's terms as a mirror counts those of its documents."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from spsearch.analysis import analyzer_of, bag
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.ranking.access import Visible
from spsearch.cluster import termvectors
from spsearch.cluster.names import Description, is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring import Place
from spsearch.model.documents import TermVector, only


class MirrorCounter:
    """A `TermCounter`. Its requests are the caller's."""

    stores_vectors = False

    def __init__(
        self, cluster: Cluster, view: MirrorView, visible: Visible, paths: Sequence[str] = ()
    ) -> None:
        """Give `paths` for a clause about only some of the mirror's text."""
        self.cluster, self._view, self._settings = cluster, view, view.settings
        self._extractors = {
            index: view.extractors[index] for index in sorted(visible.indices & view.uuids.keys())
        }
        # The caller's own name keeps an alias's routing and privileges. A data stream's takes no get.
        by_name = len(visible.indices) == 1 and is_one_name(visible.names)
        self.indices = {
            index: visible.names if by_name and not each.described.mapping.required else index
            for index, each in self._extractors.items()
        }
        self._is_whole = not paths
        self.paths = list(paths) or sorted(
            {
                path
                for each in self._extractors.values()
                for name in each.counted
                for path in each.described.mapping.feeds(name)
            }
        )

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return list(self._view.engine.ids(map(_place, hits)).values()) if hits else []

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        """A text belongs to no field, so it gets no weight, and the terms of each analyzer in use."""
        if not self._is_whole:
            return self.documents([{"_index": None, "_source": {self.paths[0]: text}} for text in texts])
        if analyzer := analyzer_of(self._settings):
            return [analyzer.vector([text]) for text in texts]
        vectors = [Counter[str]() for _ in texts]
        for index, fields in self._analyzers().items():
            described = self._described(index)
            documents = [{described.mapping.feeds(name)[0]: text for name in fields} for text in texts]
            for vector, counts in zip(
                vectors, termvectors.analyze(described, documents, fields), strict=True
            ):
                for terms in counts.values():
                    vector |= Counter(bag({"": terms}, self._settings))
        return list(vectors)

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        vectors = self._held(hits) if self._is_whole else {}
        fullest = min(self._extractors, key=lambda index: len(self._extractors[index].faults))
        by_index = defaultdict(list)
        for at, hit in enumerate(hits):
            if at not in vectors:
                by_index[hit["_index"] if hit["_index"] in self._extractors else fullest].append(at)
        for index, places in by_index.items():
            vectors.update(zip(places, self._count(index, [hits[at] for at in places]), strict=True))
        return [vectors[at] for at in range(len(hits))]

    def _held(self, hits: Sequence[Json]) -> dict[int, TermVector]:
        """Return the mirror's own vectors, by position, where it has the version that the caller read."""
        engine = self._view.engine
        places = {
            at: _place(hit) for at, hit in enumerate(hits) if hit["_index"] in self.indices and "_id" in hit
        }
        entries = engine.entries(places.values()) if places else {}
        ids = {
            at: entry.id
            for at, place in places.items()
            if (entry := entries.get(place)) and entry.seq_no == hits[at].get("_seq_no")
        }
        records = engine.get(list(ids.values())) if ids else {}
        if ids and engine.entries(places.values()) != entries:  # A sync came between the two reads.
            return {}
        return {at: records[id].vector for at, id in ids.items()}

    def _count(self, index: str, hits: Sequence[Json]) -> list[TermVector]:
        extractor, described = self._extractors[index], self._described(index)
        sources = [only(hit.get("_source", {}), self.paths) for hit in hits]
        if self._settings.analyzer:
            records = extractor.records([{"_id": "an example", "_source": each} for each in sources])
            return [record.vector if record else {} for record in records]
        fields = extractor.counted
        counted = list(termvectors.analyze(described, sources, fields))
        for hit, counts in zip(hits, counted, strict=True):
            # Text that `_source` leaves out is counted by id. In an unknown index, that may be any field's.
            unread = (
                extractor.by_id if hit["_index"] == index else [name for name in fields if name not in counts]
            )
            unread = [name for name in unread if described.mapping.feeds(name)[0] in self.paths]
            if unread and "_id" in hit:
                holder = replace(described, index=self.indices.get(hit["_index"]) or hit["_index"])
                if (more := next(termvectors.stored(holder, [hit], unread))) is None:
                    raise Fallback("An example changed while it was read.", Reason.CLUSTER)
                counts |= more
        return [bag(counts, self._settings) for counts in counted]

    def _analyzers(self) -> dict[str, list[str]]:
        """Return one field for each analyzer in use, by its index. Keywords count only without text."""
        ways: dict[tuple[bool, bytes], tuple[str, str]] = {}
        for index, extractor in self._extractors.items():
            mapping, analysis = extractor.described.mapping, extractor.described.options.get("analysis")
            for name in extractor.counted:
                field = mapping.fields[mapping.resolved(name)]
                way = field["type"] == "keyword", dumps([field.get("analyzer"), analysis])
                ways.setdefault(way, (index, name))
        fields = defaultdict(list)
        for index, name in [way for (is_keyword, _), way in ways.items() if not is_keyword] or ways.values():
            fields[index].append(name)
        return fields

    def _described(self, index: str) -> Description:
        return replace(self._extractors[index].described, cluster=self.cluster, index=self.indices[index])


def _place(hit: Json) -> Place:
    return Place(hit["_index"], hit["_id"], hit.get("_routing"))
