"""The first stage of a search: ids, texts and documents become term vectors and fields."""

from collections.abc import Mapping, Sequence
from typing import Any

from spsearch.analysis import analyzer_of
from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.index.query import Examples, listed
from spsearch.index.records import counted_document
from spsearch.model.documents import Record, TermVector
from spsearch.model.engine import Engine, FollowingEngine, ServerEngine


class ExampleReader:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._is_server = engine, isinstance(engine, ServerEngine)
        self._cluster = engine if isinstance(engine, FollowingEngine) else None

    def read(self, ids: Sequence[str], texts: Sequence[Any], documents: Sequence[Any] = ()) -> Examples:
        if not ids and not texts and not documents:
            raise UsageError("There is no example. Give at least one id, text or document.")
        records, given = self.records(ids), self._documents(documents) if documents else []
        return Examples(
            ids,
            [*(each.vector for each in records), *self.vectors(texts), *(each.vector for each in given)],
            [*(each.document for each in records), *({} for _ in texts), *(each.document for each in given)],
        )

    def records(self, ids: Sequence[str]) -> list[Record]:
        found = self._engine.get(set(ids)) if ids else {}
        if missing := [id for id in ids if id not in found]:
            more = f" (nor {len(missing) - 1} more of those given)" if missing[1:] else ""
            raise NotFoundError(
                f"{self._engine.target} has no document {missing[0]!r}{more}. "
                "Check the id, or add the document."
            )
        return [found[id] for id in ids]

    def vectors(self, texts: Sequence[Any]) -> list[TermVector]:
        # Half a surrogate pair, as from a command line in another encoding, can match no stored term.
        texts = [text.encode(errors="replace").decode() if isinstance(text, str) else text for text in texts]
        if analyzer := analyzer_of(self._engine.settings):  # An alias may have moved to another analyzer.
            lazily = not self._is_server
            return [
                analyzer.line(t) if lazily and isinstance(t, str) else analyzer.vector(listed(t))
                for t in texts
            ]
        if not all(isinstance(text, str) for text in texts):
            raise UsageError("An attached index analyses examples on the server. Give each one as a string.")
        assert self._cluster  # Only an index on a cluster has no analyzer of its own.
        return self._cluster.analyze(texts)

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
