"""Reads a clause's examples with the caller's credentials, and counts their terms as the mirror does."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from spsearch.analysis import bag
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mirrors.worker import MirrorView
from spsearch.bridge.mlt.clauses import NAME
from spsearch.bridge.mlt.parameters import HONOURED_IN_ITEM, Clause, Example
from spsearch.bridge.ranking.examples import search_for
from spsearch.cluster import termvectors
from spsearch.cluster.names import is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring import Place, TermExtractor
from spsearch.model.documents import TermVector
from spsearch.model.search import Search

_ONLY_COUNTS = dict.fromkeys(("positions", "offsets", "payloads", "field_statistics"), False)


class Reader:
    def __init__(self, cluster: Cluster, names: str, searched: Collection[str], copy: MirrorView) -> None:
        """`searched` are the concrete indices that `names` leads to."""
        self._cluster, self._copy, self._settings = cluster, copy, copy.engine.settings
        # The caller's own name for a lone index keeps an alias's routing, and privileges given on the alias.
        self._names = {
            index: names if len(searched) == 1 and is_one_name(names) else index
            for index in sorted(copy.extractors.keys() & searched)
        }
        self.warnings: list[str] = []

    def search(self, clause: Clause) -> Search | None:
        like, places = self._vectors(clause.like)
        stop_words: list[Example] = [" ".join(clause.stop_words)] if clause.stop_words else []
        unlike, _ = self._vectors([*clause.unlike, *stop_words])
        return search_for(clause, like, unlike, list(self._copy.engine.ids(places).values()))

    def _vectors(self, examples: Sequence[Example]) -> tuple[list[TermVector], list[Place]]:
        items = [each for each in examples if isinstance(each, dict)]
        stored = self._stored([item for item in items if "_id" in item])
        vectors = [vector for _, vector in stored]
        vectors += self._texts([each for each in examples if isinstance(each, str)])
        vectors += self._documents([item for item in items if "doc" in item])
        return vectors, [place for place, _ in stored]

    def _texts(self, texts: Sequence[str]) -> list[TermVector]:
        """A text belongs to no field, so it gets no weight, and the terms of each analyzer in use."""
        vectors = [Counter[str]() for _ in texts]
        for index, fields in self._analyzers().items() if texts else ():
            described = self._as_caller(index).described
            documents = [{described.mapping.feeds(name)[0]: text for name in fields} for text in texts]
            for vector, counts in zip(
                vectors, termvectors.analyze(described, documents, fields), strict=True
            ):
                for terms in counts.values():
                    vector |= Counter(bag({"": terms}, self._settings))
        return list(vectors)

    def _analyzers(self) -> dict[str, list[str]]:
        """Return one field for each way of analysing text, by its index. Keywords count if they are all."""
        ways: dict[tuple[bool, bytes], tuple[str, str]] = {}
        for index in self._names:
            counting = self._copy.extractors[index]
            mapping, analysis = counting.described.mapping, counting.described.options.get("analysis")
            for name in counting.from_source + counting.by_id:
                field = mapping.fields[mapping.resolved(name)]
                ways.setdefault(
                    (field["type"] == "keyword", dumps([field.get("analyzer"), analysis])), (index, name)
                )
        fields = defaultdict(list)
        for index, name in [way for (is_keyword, _), way in ways.items() if not is_keyword] or ways.values():
            fields[index].append(name)
        return fields

    def _documents(self, items: Sequence[Json]) -> list[TermVector]:
        fullest = min(self._names, key=lambda index: len(self._copy.extractors[index].faults))
        documents = defaultdict(list)
        for item in items:
            documents[item["_index"] if item.get("_index") in self._names else fullest].append(item["doc"])
        return [
            bag(counts, self._settings)
            for index, given in documents.items()
            for counts in termvectors.analyze(
                self._as_caller(index).described, given, self._settings.text_fields
            )
        ]

    def _stored(self, items: Sequence[Json]) -> list[tuple[Place, TermVector]]:
        """As the built-in query does: in real time, by routing, and from each index if they name none."""
        if not items:
            return []
        docs = [
            {key: item[key] for key in item.keys() & HONOURED_IN_ITEM} | {"_index": index}
            for item in items
            for index in ([item["_index"]] if "_index" in item else self._names.values())
        ]
        read = self._by_source if self._has_copies() else self._by_terms
        found = [
            (Place(reply["_index"], reply["_id"], doc.get("routing")), vector)
            for doc, (reply, vector) in zip(docs, read(docs), strict=True)
            if reply["found"]
        ]
        for id in sorted({item["_id"] for item in items} - {place.id for place, _ in found}):
            self.warnings.append(f"[{NAME}] There is no document {id!r:.100}, so it was left out.")
        return found

    def _has_copies(self) -> bool:
        """Whether a field is fed by copy_to, which term vectors by id leave out."""
        extractors = [self._copy.extractors[index] for index in self._names]
        return any(each.described.mapping.feeds(name)[1:] for each in extractors for name in each.from_source)

    def _by_terms(self, docs: Sequence[Json]) -> list[tuple[Json, TermVector]]:
        mappings = [self._copy.extractors[index].described.mapping for index in self._names]
        paths = {name: {each.resolved(name) for each in mappings} for name in self._settings.text_fields}
        shared = {"fields": sorted(set[str]().union(*paths.values())), **_ONLY_COUNTS}

        def vector(fields: Json) -> TermVector:
            counts = {
                name: {term: found["term_freq"] for term, found in fields[path]["terms"].items()}
                for name in paths
                for path in paths[name] & fields.keys()
            }
            return bag(counts, self._settings)

        replies = self._ask("_mtermvectors", [doc | shared for doc in docs])
        return [(reply, vector(reply.get("term_vectors", {}))) for reply in replies]

    def _by_source(self, docs: Sequence[Json]) -> list[tuple[Json, TermVector]]:
        def vector(hit: Json) -> TermVector:
            index = hit["_index"] if hit["_index"] in self._names else next(iter(self._names))
            (record,) = self._as_caller(index).records([hit])
            return record.vector if record else {}

        return [(hit, vector(hit) if hit["found"] else {}) for hit in self._ask("_mget", docs)]

    def _ask(self, route: str, docs: Sequence[Json]) -> list[Json]:
        # The path's index is only a default, but a caller may be barred from paths that name none.
        path = f"/{next(iter(self._names.values()))}/{route}"
        replies: list[Json] = self._cluster.request("POST", path, {"docs": docs})["docs"]
        for reply in replies:
            if error := reply.get("error"):
                raise Fallback(f"An example cannot be read ({error.get('type')}).")
        return replies

    def _as_caller(self, index: str) -> TermExtractor:
        described = self._copy.extractors[index].described
        return TermExtractor(
            replace(described, cluster=self._cluster, index=self._names[index]), self._settings
        )
