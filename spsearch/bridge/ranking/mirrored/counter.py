"""Counts an example's terms as a mirror counts those of its documents."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from spsearch.analysis import analyzer_of, combine_fields
from spsearch.bridge.fallback import Fallback, Reason
from spsearch.bridge.mirrors.view import MirrorView
from spsearch.bridge.mlt.parameters import Clause
from spsearch.bridge.ranking.access import IndexField, Visible
from spsearch.bridge.ranking.fixed_fields import Choice, FieldPaths, choose
from spsearch.cluster import termvectors
from spsearch.cluster.names import is_one_name
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json, dumps
from spsearch.mirroring import DocumentRef, TermExtractor
from spsearch.model.documents import TermVector


class MirrorCounter:
    """A `TermCounter`. Its requests are the caller's."""

    def __init__(self, cluster: Cluster, view: MirrorView, visible: Visible, *, is_folder: bool) -> None:
        """A user's folder has fixed fields. Any other mirror was chosen for having the clauses' fields."""
        self.cluster, self.settings, self._view, self._is_folder = cluster, view.settings, view, is_folder
        self.fields, self.extra_source = _counted(view), list[str]()
        self.indices, self._extractors = {}, {}
        # The caller's own name keeps an alias's routing and privileges. A data stream cannot be read by id.
        by_name = len(visible.indices) == 1 and is_one_name(visible.names)
        for index in sorted(visible.indices & view.uuids.keys()):
            description = view.extractors[index].description
            in_data_stream = description.mapping.timestamp_field
            self.indices[index] = visible.names if by_name and not in_data_stream else index
            as_caller = replace(description, cluster=cluster, index=self.indices[index])
            self._extractors[index] = TermExtractor(as_caller, view.settings)

    def choose_fields(self, clause: Clause) -> Choice:
        choice = choose_in_folder(self._view, clause) if self._is_folder else Choice(self.fields)
        not_in_source = {name for each in self._extractors.values() for name in each.by_id}
        if choice.fields != self.fields and choice.fields.keys() & not_in_source:
            raise Fallback("fields names only some of the mirror's, and one is left out of _source.")
        return choice

    def ids(self, hits: Sequence[Json]) -> list[str]:
        return list(self._view.engine.ids(map(DocumentRef.of, hits)).values()) if hits else []

    def texts(self, texts: Sequence[str]) -> list[TermVector]:
        """A text belongs to no field, so it gets no weight, and the terms of each analyzer in use."""
        if analyzer := analyzer_of(self.settings):
            return [analyzer.vector([text]) for text in texts]
        vectors = [Counter[str]() for _ in texts]
        for index, fields in self._analyzers().items():
            description = self._extractors[index].description
            documents = [
                {description.mapping.source_paths(name)[0]: text for name in fields} for text in texts
            ]
            analyzed = termvectors.analyze(description, documents, fields)
            for vector, counts in zip(vectors, analyzed, strict=True):
                for terms in counts.values():
                    vector |= Counter(combine_fields({"": terms}, self.settings))
        return list(vectors)

    def documents(self, hits: Sequence[Json]) -> list[TermVector]:
        vectors = self._from_mirror(hits)
        # A document from elsewhere is counted as in the index that has most of the text fields.
        fullest = min(self._extractors, key=lambda index: len(self._extractors[index].faults))
        groups = defaultdict(list)
        for at, hit in enumerate(hits):
            if at not in vectors:
                is_ours = hit["_index"] in self._extractors
                groups[hit["_index"] if is_ours else fullest, is_ours and "_id" in hit].append(at)
        for (index, is_stored), positions in groups.items():
            extractor, some = self._extractors[index], [{"_id": "", **hits[at]} for at in positions]
            if is_stored or self.settings.analyzer:  # This also reaches text that `_source` leaves out.
                counted = [record.vector for record in extractor.records(some) if record]
            else:
                counted = extractor.documents([hit["_source"] for hit in some])
            if len(counted) < len(some):
                raise Fallback("An example changed while it was read.", Reason.CLUSTER)
            vectors.update(zip(positions, counted, strict=True))
        return [vectors[at] for at in range(len(hits))]

    def _from_mirror(self, hits: Sequence[Json]) -> dict[int, TermVector]:
        """Return the mirror's own vectors, by position, where it has the version that the caller read."""
        engine = self._view.engine
        refs = {
            at: DocumentRef.of(hit)
            for at, hit in enumerate(hits)
            if hit["_index"] in self.indices and "_id" in hit
        }
        entries = engine.entries(refs.values()) if refs else {}
        ids = {
            at: entry.id
            for at, ref in refs.items()
            if (entry := entries.get(ref)) and entry.seq_no == hits[at].get("_seq_no")
        }
        records = engine.get(list(ids.values())) if ids else {}
        if ids and engine.entries(refs.values()) != entries:  # A sync came between the two reads.
            return {}
        return {at: records[id].vector for at, id in ids.items()}

    def _analyzers(self) -> dict[str, list[str]]:
        """Return one field for each analyzer in use, by index. Keywords count only if no field is text."""
        of_texts, of_keywords = dict[bytes, IndexField](), dict[bytes, IndexField]()
        for index, extractor in self._extractors.items():
            mapping, analysis = extractor.description.mapping, extractor.description.options.get("analysis")
            for name in extractor.counted:
                field = mapping.field(name)
                analyzers = of_keywords if field["type"] == "keyword" else of_texts
                analyzers.setdefault(dumps([field.get("analyzer"), analysis]), (index, name))
        fields = defaultdict(list)
        for index, name in (of_texts or of_keywords).values():
            fields[index].append(name)
        return fields


def choose_in_folder(view: MirrorView, clause: Clause) -> Choice:
    mappings = [each.description.mapping.fields for each in view.extractors.values()]
    mapped = {name: field for each in mappings for name, field in each.items()}
    return choose(_counted(view), mapped, view.settings, clause)


def _counted(view: MirrorView) -> FieldPaths:
    found: FieldPaths = {}
    for each in view.extractors.values():
        for name in each.counted:
            paths = each.description.mapping.source_paths(name)
            found[name] = list(dict.fromkeys(found.get(name, []) + paths))
    return found
