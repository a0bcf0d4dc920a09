"""The first stage of a search: ids, texts and documents become term vectors and fields."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from spsearch.analysis import Analyzer, analyzer_of
from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.index.query import Documents, Examples, Ids, Texts, listed_ids
from spsearch.index.records import counted_document
from spsearch.model.arguments import listed
from spsearch.model.batches import batched
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Engine, FollowingEngine, ServerEngine

BATCH = 256
"""Queries given to an engine at once: enough to fill every core, few enough to hold."""


class ExampleReader:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._is_server = engine, isinstance(engine, ServerEngine)
        self._cluster = engine if isinstance(engine, FollowingEngine) else None

    def read(self, id: Ids, text: Texts, document: Documents = None) -> Examples:
        """Read the examples of one search."""
        ids, texts, documents = listed_ids(id), listed(text), listed(document)
        if not ids and not texts and not documents:
            raise UsageError("There is no example. Give at least one id, text or document.")
        records = self.records(ids) + [Record("", {}, vector) for vector in self._vectors(texts)]
        if documents:
            records += self._documents(documents)
        return Examples(ids, [each.vector for each in records], [each.document for each in records])

    def each(self, ids: Sequence[str], texts: Texts) -> Iterator[Examples]:
        """Stream the examples of many searches: one search for each id or text."""
        for batch in batched(ids, BATCH):
            yield from map(Examples.of, self.records(batch))
        for batch in batched(texts if isinstance(texts, Iterator) else listed(texts), BATCH):
            yield from (Examples((), [vector]) for vector in self._vectors(batch))

    def records(self, ids: Sequence[str]) -> list[Record]:
        found = self._engine.get(set(ids)) if ids else {}
        if missing := [id for id in ids if id not in found]:
            more = f" (nor {len(missing) - 1} more of those given)" if missing[1:] else ""
            raise NotFoundError(
                f"{self._engine.target} has no document {missing[0]!r}{more}. "
                "Check the id, or add the document."
            )
        return [found[id] for id in ids]

    def _vectors(self, texts: Sequence[Any]) -> list[TermVector]:
        # Half a surrogate pair, as from a command line in another encoding, can match no stored term.
        texts = [text.encode(errors="replace").decode() if isinstance(text, str) else text for text in texts]
        if analyzer := analyzer_of(self._engine.settings):  # Not cached: an alias may move to another index.
            return [self._vector(analyzer, text) for text in texts]
        if not all(isinstance(text, str) for text in texts):
            raise UsageError("An attached index analyses examples on the server. Give each one as a string.")
        assert self._cluster  # Only an index on a cluster has no analyzer of its own.
        return self._cluster.analyze(texts)

    def _vector(self, analyzer: Analyzer, text: Any) -> TermVector:
        if isinstance(text, str) and not self._is_server:
            return analyzer.lazy_vector(text)  # A folder's kernels count its terms themselves.
        return analyzer.vector(listed(text))

    def _documents(self, documents: Sequence[Any]) -> list[Record]:
        """Count each as the index would if it were added, with the weights of its fields."""
        settings = self._engine.settings
        for given in documents:
            if not isinstance(given, Mapping):
                raise InputError(f"{given!r:.60} is not a document. Give a mapping such as {{'title': '…'}}.")
        counted = [counted_document(given, settings) for given in documents]
        if settings.attached and self._cluster:
            plain = [document for document, _ in counted]
            counted = list(zip(plain, self._cluster.count_terms(plain), strict=True))
        return [Record("", document, vector) for document, vector in counted]
