"""The rivals that need no server. They rank an index's own term vectors, so they have its field weights."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from spsearch.evaluation.comparison.systems import Explained
from spsearch.evaluation.matrix.corpus import Row, gather
from spsearch.evaluation.matrix.kernels import NO_HIT, best
from spsearch.evaluation.matrix.rivals import Rival
from spsearch.evaluation.report.findings import SHOWN_HITS
from spsearch.index.index import Index
from spsearch.model.documents import TermVector
from spsearch.model.engine import Progress
from spsearch.relevance.metrics import DEPTH
from spsearch.relevance.questions import Example


class Vectors:
    """Every term vector of an index, read once."""

    def __init__(self, index: Index, progress: Progress) -> None:
        def documents() -> Iterator[tuple[Row, TermVector]]:
            for record in index.engine.scan():
                yield Row(record.id), record.vector
                progress(1)

        self.index, self.corpus = index, gather(index.target, documents())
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


class InMemory:
    """A measure under which exactly the documents that share a term with the example score above 0."""

    def __init__(self, vectors: Vectors, measure: Callable[[csr_array], Rival]) -> None:
        self._vectors, self._rival = vectors, measure(vectors.corpus.counts)

    def hits(self, example: Example) -> list[str]:
        vectors = self._vectors
        scores = self._rival.scores(vectors.counts(example))
        if example.text is None and example.id in vectors.rows:
            scores[0, vectors.rows[example.id]] = 0
        return [vectors.corpus.rows[row].id for row in best(scores, scores > 0, DEPTH)[0] if row != NO_HIT]

    def explained(self, example: Example) -> list[Explained]:
        vectors, query = self._vectors, self._vectors.counts(example)

        def terms(id: str) -> list[str]:
            columns = self._rival.deciding_terms(query, vectors.counts(Example(id)))
            return [vectors.corpus.terms[column] for column in columns]

        return [Explained(id, vectors.index.get(id), terms(id)) for id in self.hits(example)[:SHOWN_HITS]]
