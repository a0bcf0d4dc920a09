"""The paper's protocol: ten folds, each in turn the queries and the other nine the collection."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from spsearch.embedded.pairwise import Collection
from spsearch.errors import InputError
from spsearch.evaluation.matrix.corpus import Corpus
from spsearch.evaluation.matrix.kernels import NO_HIT, Positions, best
from spsearch.evaluation.matrix.rivals import Related, Rival, lucene_bm25, rivals, shared_terms
from spsearch.measure import hybrid
from spsearch.model.engine import Progress
from spsearch.relevance import metrics
from spsearch.relevance.metrics import DEPTH, Floats

FOLDS = 10
OWN = ("sp", "hybrid", "related")
_BLOCK_CELLS = 2**19  # Scores that are held at once for one measure: 4 MB, which stays near the cache.


@dataclass(frozen=True, slots=True)
class Trial:
    """What every measure found in one corpus."""

    corpus: Corpus
    counts: str
    """`tf` or `binary`."""
    folds: Positions
    """The fold of each of the corpus's rows."""
    queries: Positions
    hits: Mapping[str, Positions]
    """For each measure and query, the rows of its best hits."""

    def gains(self, measure: str) -> Floats:
        return np.asarray(self._classes_of(measure) == self.corpus.classes[self.queries, None], np.float64)

    def by_query(self, metric: str, measure: str) -> Floats:
        if metric == "map@25":
            return metrics.mean_precision(self.gains(measure))
        return metrics.vote_accuracy(self._classes_of(measure), self.corpus.classes[self.queries])

    def by_fold(self, metric: str, measure: str) -> Floats:
        folds = self.folds[self.queries]
        return np.bincount(folds, self.by_query(metric, measure)) / np.bincount(folds)

    def _classes_of(self, measure: str) -> Positions:
        return np.where(self.hits[measure] == NO_HIT, NO_HIT, self.corpus.classes[self.hits[measure]])


def run(
    corpus: Corpus,
    *,
    binary: bool = False,
    seed: int = 0,
    most_queries: int | None = None,
    progress: Progress = lambda _: None,
) -> Trial:
    """Query with every document, or with an even sample from each fold."""
    corpus, classes = corpus.binary() if binary else corpus, corpus.classes
    if len(classes) < FOLDS or not 0 < classes.max() < len(classes) - 1:
        raise InputError(
            f"{corpus.name} has {len(classes):,} labelled documents with {classes.max() + 1:,} labels. "
            f"Give at least {FOLDS} documents, and a --label-field that puts them in two or more groups."
        )
    random = np.random.default_rng(seed)
    folds = stratified_folds(classes, random)
    queries, hits = [], defaultdict(list)
    for fold in range(FOLDS):
        query_rows = random.permutation(np.flatnonzero(folds == fold))
        other_rows = np.flatnonzero(folds != fold)
        if most_queries:
            query_rows = query_rows[: len(range(fold, most_queries, FOLDS))]
        queries.append(query_rows)
        for measure, top in _rankings(corpus, other_rows, corpus.counts[query_rows]):
            hits[measure].append(np.where(top == NO_HIT, NO_HIT, other_rows[top]))
        progress(len(query_rows))
    found = {measure: np.vstack(blocks) for measure, blocks in hits.items()}
    return Trial(corpus, "binary" if binary else "tf", folds, np.concatenate(queries), found)


def stratified_folds(classes: Positions, random: np.random.Generator) -> Positions:
    """Shuffle each class, and deal its documents to the folds in turn."""
    shuffled = random.permutation(len(classes))
    folds = np.empty_like(classes)
    folds[shuffled[np.argsort(classes[shuffled], kind="stable")]] = np.arange(len(classes)) % FOLDS
    return folds


def _rankings(corpus: Corpus, other_rows: Positions, queries: csr_array) -> Iterator[tuple[str, Positions]]:
    """One measure after another, so that only one weighted copy of the collection is held at a time.

    Sp, `hybrid` and `related` find the hits that an index of the collection would. Building that index for
    each fold and searching it would make the whole experiment about ten times as slow.
    """
    collection, size = corpus.counts[other_rows], len(other_rows)
    step = max(1, _BLOCK_CELLS // size)
    blocks = [queries[start : start + step] for start in range(0, queries.shape[0], step)]
    # Which documents share a term with each query, as bits, since every measure needs that.
    hit_bits = [np.packbits(shared > 0, axis=1) for shared in map(shared_terms(collection).scores, blocks)]

    def top(measure: Rival | Collection, k: int) -> Iterator[tuple[Positions, Floats]]:
        """For each block of queries, the best hits and their scores."""
        for block, bits in zip(blocks, hit_bits, strict=True):
            scores = measure.scores(block)
            hits = best(scores, np.unpackbits(bits, axis=1, count=size).view(np.bool_), k)
            yield hits, np.take_along_axis(scores, hits, axis=1)

    candidates = list(top(Collection(collection), hybrid.DEPTH))
    yield "sp", np.vstack([hits[:, :DEPTH] for hits, _ in candidates])
    yield "hybrid", np.vstack(list(_reranked(candidates, map(lucene_bm25(collection).scores, blocks))))
    ids = [corpus.rows[row].id for row in other_rows.tolist()]
    makers: dict[str, Callable[[], Rival]] = {"related": partial(Related, collection, ids)}
    for name, make in (makers | rivals(collection, corpus.classes[other_rows])).items():
        yield name, np.vstack([hits for hits, _ in top(make(), DEPTH)])


def _reranked(candidates: Iterable[tuple[Positions, Floats]], bm25: Iterable[Floats]) -> Iterator[Positions]:
    """Order each block of Sp's hits by `hybrid`, with ties by row and the padding last."""
    for (hits, sp), all_bm25 in zip(candidates, bm25, strict=True):
        scores = hybrid.combine(sp, np.take_along_axis(all_bm25, hits, axis=1))
        order = np.lexsort((hits, -scores, hits == NO_HIT))
        yield np.take_along_axis(hits, order[:, :DEPTH], axis=1)
