"""The demo's index, and the small comparison that it runs on it."""

from collections.abc import Sequence
from typing import cast

from platformdirs import user_cache_path

from spsearch.errors import NotFoundError, StorageError
from spsearch.evaluation.comparison.builtin_queries import MoreLikeThis, WholeText
from spsearch.evaluation.comparison.cluster_index import DirectIndex
from spsearch.evaluation.comparison.experiment import Comparison, held_out_learned, run_each, split
from spsearch.evaluation.comparison.systems import IndexMatrix, InMemoryRival, Like, System
from spsearch.evaluation.comparison.tuning import LOOSENED
from spsearch.evaluation.matrix.rivals import lucene_bm25, tf_idf
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.connection import Connection
from spsearch.model.documents import Document
from spsearch.model.engine import Progress, no_progress
from spsearch.relevance import questions
from spsearch.relevance.judgements import Relevance
from spsearch.relevance.questions import RelevanceSource
from spsearch.relevance.scoring import deciding_metric, scored

QUERIES = 200
_OWN_FIELD = "spsearch_demo"  # A field of every document of the demo's, by which it knows its own index.


def own_folder() -> str:
    """Where the documents stay for browsing, when the user names no target."""
    return str(user_cache_path("spsearch") / "demo")


def fill(target: str, documents: Sequence[Document], connection: Connection) -> Index:
    """Make the index, or renew one that holds the demo's documents and nothing else."""
    try:
        index = targets.open(target, connection=connection)
    except (NotFoundError, StorageError):
        index = targets.create(target, connection=connection)  # It refuses whatever exists.
    else:
        own = [] if index.settings.attached else [id for id, _ in index.documents({_OWN_FIELD: True})]
        if len(own) != len(index) or not (own or target == own_folder()):
            index.close()
            raise StorageError(f"{index.target} exists, and is not the demo's. Name a new index or folder.")
        index.delete(set(own) - {document["id"] for document in documents})
    index.add({**document, _OWN_FIELD: True} for document in documents)
    return index


def comparisons(index: Index, copy: Index, progress: Progress) -> tuple[Comparison, Comparison]:
    """Judge the same systems by the documents' labels, and by their links.

    `learned` runs on the `copy`, which may be the index itself. A folder gives the same scores much sooner.
    """
    server = DirectIndex(index) if targets.is_server(index.target) else None
    vectors = IndexMatrix(index, lambda _: None)
    own: dict[str, System] = {"Sp": Like(index, measure="sp"), "related": Like(index, measure="related")}
    rivals: dict[str, System] = {}
    if server:
        rivals["more_like_this"] = MoreLikeThis(server, {})
        rivals["loosened more_like_this"] = MoreLikeThis(server, LOOSENED)
    rivals["whole-text BM25"] = WholeText(server) if server else InMemoryRival(vectors, lucene_bm25)
    rivals["TF-IDF cosine"] = InMemoryRival(vectors, tf_idf)

    def judged_by(source: RelevanceSource) -> Comparison:
        asked = questions.read(index.engine, source, no_progress, lambda _: None)
        examples, _ = split(asked.examples, QUERIES, seed=0)
        learned = held_out_learned(copy, asked, examples, no_progress)
        systems = own | ({"learned": learned} if learned else {}) | rivals
        runs = run_each(systems, examples, [], progress)
        return Comparison(index, server, systems, examples, asked.relevance, runs)

    return judged_by(RelevanceSource(label_field="label")), judged_by(RelevanceSource(links_field="see_also"))


def quality(comparison: Comparison) -> dict[str, float]:
    """Each system's figure, by the metric that suits what was judged."""
    relevance = cast(Relevance, comparison.relevance)
    return {
        name: float(scored(deciding_metric(relevance), relevance, comparison.examples, run.hits).mean())
        for name, run in comparison.runs.items()
    }
