"""The demo's index, and the small comparison that it runs on it."""

from collections.abc import Sequence

from spsearch.errors import NotFoundError, StorageError
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, Server, WholeText
from spsearch.evaluation.comparison.experiment import Comparison
from spsearch.evaluation.comparison.runs import run_each, split
from spsearch.evaluation.comparison.systems import Example, Explained, Like, System
from spsearch.evaluation.matrix.corpus import Row, gather
from spsearch.evaluation.metrics import DEPTH
from spsearch.evaluation.relevance import Labels, labels_of
from spsearch.evaluation.report.findings import SHOWN_HITS
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.connection import Connection
from spsearch.model.documents import Document
from spsearch.model.engine import Progress

QUERIES = 300
_MARK = "spsearch_demo"  # A field of every document of the demo's, by which it knows its own index.


def fill(target: str, documents: Sequence[Document], connection: Connection) -> Index:
    """Make the index, or renew one that holds the demo's documents and nothing else."""
    try:
        index = targets.open(target, connection=connection)
    except (NotFoundError, StorageError):
        index = targets.create(target, connection=connection)  # It refuses whatever exists.
    else:
        own = [] if index.settings.attached else [id for id, _ in index.documents({_MARK: True})]
        if not own or len(own) != len(index):
            index.close()
            raise StorageError(f"{index.target} exists, and is not the demo's. Name a new index or folder.")
        index.delete(set(own) - {document["id"] for document in documents})
    index.add({**document, _MARK: True} for document in documents)
    return index


def contest(index: Index, documents: Sequence[Document], progress: Progress) -> tuple[Comparison, Labels]:
    systems: dict[str, System] = {"Sp": Like(index)}
    if targets.is_server(index.target):
        server = Server(index)
        systems |= {"more_like_this": MoreLikeThis(server, {}), "whole-text BM25": WholeText(server)}
    else:
        systems["whole-text BM25"] = _LocalBm25(index)
    labels = Labels((document["id"], labels_of(document, "label")) for document in documents)
    examples, _ = split(map(Example, labels.examples()), QUERIES, seed=0)
    runs = run_each(systems, examples, [], progress)
    return Comparison(index, systems, examples, labels, runs, index.settings.text_fields), labels


class _LocalBm25:
    """Lucene's BM25, for where there is no server to run it."""

    def __init__(self, index: Index) -> None:
        from spsearch.evaluation.matrix.rivals import lucene_bm25

        self._index = index
        self._corpus = gather("demo", ((Row(each.id, "", ""), each.vector) for each in index.engine.scan()))
        self._rows = {row.id: number for number, row in enumerate(self._corpus.rows)}
        self._bm25 = lucene_bm25(self._corpus.counts)

    def hits(self, example: Example) -> list[str]:
        own = self._rows[example.id]
        scores = self._bm25.scores(self._corpus.counts[[own]])[0]
        ranked = (-scores).argsort(kind="stable")[: DEPTH + 1]
        return [self._corpus.rows[row].id for row in ranked if row != own and scores[row] > 0][:DEPTH]

    def explained(self, example: Example) -> list[Explained]:
        """The demo shows no terms."""
        return [Explained(id, self._index.get(id), ()) for id in self.hits(example)[:SHOWN_HITS]]
