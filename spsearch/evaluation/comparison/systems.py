"""The systems that `compare` runs. Each is given an example, and fetches its 25 best documents."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_array

from spsearch.evaluation.matrix.corpus import Row, from_vectors
from spsearch.evaluation.matrix.kernels import NO_HIT, best
from spsearch.evaluation.matrix.rivals import Rival
from spsearch.index.index import Index
from spsearch.index.learning.folds import CrossValidation
from spsearch.index.query import Query
from spsearch.model.documents import TermVector
from spsearch.model.engine import Progress
from spsearch.model.results import Hit
from spsearch.relevance.metrics import DEPTH
from spsearch.relevance.questions import Example


class System(Protocol):
    def hits(self, example: Example) -> list[str]: ...

    def explained(self, example: Example, k: int) -> Sequence[Hit]:
        """The first `k` of those hits, each with the terms that it `matched`."""


class Like:
    """`Index.like`, just as a user calls it."""

    def __init__(self, index: Index, **options: Any) -> None:
        self._index, self._options = index, options

    def hits(self, example: Example) -> list[str]:
        return [hit.id for hit in self._search(example, explain=False)]

    def explained(self, example: Example, k: int) -> Sequence[Hit]:
        # It searches as deep as `hits` does, since what the fast mode finds depends on the depth.
        return self._search(example, explain=True)[:k]

    def _search(self, example: Example, *, explain: bool) -> Sequence[Hit]:
        return self._index.like(**example.arguments, k=DEPTH, explain=explain, **self._options)


class HeldOutLearned(Like):
    """`learned`, which ranks each example by weights that were fitted without it."""

    def __init__(self, index: Index, validation: CrossValidation) -> None:
        super().__init__(index)
        self.signal_fields, self._measures = validation.chosen, validation.held_out_measures()

    def _search(self, example: Example, *, explain: bool) -> Sequence[Hit]:
        query = Query(DEPTH, self._measures[example.id], explain=explain)
        search = self._index.plan(**example.arguments, k=DEPTH, measure="related", explain=explain)
        return query.results(self._index.engine, [search])[0] if search else ()


class IndexMatrix:
    """Every term vector of an index, read once. They include its field weights."""

    def __init__(self, index: Index, progress: Progress) -> None:
        def documents() -> Iterator[tuple[Row, TermVector]]:
            for record in index.engine.scan():
                yield Row(record.id), record.vector
                progress(1)

        self.index, self.corpus = index, from_vectors(index.target, documents())
        self.rows = {row.id: number for number, row in enumerate(self.corpus.rows)}
        self._columns = {term: number for number, term in enumerate(self.corpus.terms)}

    def counts(self, example: Example) -> csr_array:
        if example.text is None and example.id in self.rows:
            return self.corpus.counts[[self.rows[example.id]]]
        plan = self.index.plan(**example.arguments)
        vector = plan.examples[0] if plan else {}
        cells = [(self._columns[term], count) for term, count in vector.items() if term in self._columns]
        columns, counts = np.array(sorted(cells), np.int32).reshape(-1, 2).T.copy()
        starts = np.array([0, len(cells)], np.int32)
        return csr_array((counts, columns, starts), shape=(1, len(self._columns)))


class InMemoryRival:
    """A rival that needs no server. Its measure must be above 0 exactly when a term is shared."""

    def __init__(self, vectors: IndexMatrix, measure: Callable[[csr_array], Rival]) -> None:
        self._vectors, self._rival = vectors, measure(vectors.corpus.counts)

    def hits(self, example: Example) -> list[str]:
        vectors = self._vectors
        scores = self._rival.scores(vectors.counts(example))
        if example.text is None and example.id in vectors.rows:
            scores[0, vectors.rows[example.id]] = 0
        return [vectors.corpus.rows[row].id for row in best(scores, scores > 0, DEPTH)[0] if row != NO_HIT]

    def explained(self, example: Example, k: int) -> Sequence[Hit]:
        """No caller shows a score or a similarity, so those are NaN."""
        vectors, query = self._vectors, self._vectors.counts(example)

        def hit(id: str) -> Hit:
            columns = self._rival.deciding_terms(query, vectors.counts(Example(id)))
            terms = tuple(vectors.corpus.terms[column] for column in columns)
            return Hit(id, math.nan, math.nan, vectors.index.get(id), matched=terms)

        return [hit(id) for id in self.hits(example)[:k]]
