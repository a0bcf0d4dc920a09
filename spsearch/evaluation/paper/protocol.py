"""The paper's protocol: ten folds, each in turn the queries and the other nine the collection."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spsearch.embedded.pairwise import Collection
from spsearch.errors import InputError
from spsearch.evaluation.matrix.corpus import Corpus
from spsearch.evaluation.matrix.kernels import NO_HIT, Places, best, marked
from spsearch.evaluation.matrix.rivals import LUCENE, Related, Rival, overlaps, rivals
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
    classes: Places
    folds: Places
    """The fold of each of the corpus's rows."""
    queries: Places
    hits: Mapping[str, Places]
    """For each measure and query, the rows of its best hits."""

    def gains(self, measure: str) -> Floats:
        return np.asarray(self._classes_of(measure) == self.classes[self.queries, None], dtype=np.float64)

    def by_query(self, metric: str, measure: str) -> Floats:
        if metric == "map@25":
            return metrics.mean_precision(self.gains(measure))
        return metrics.vote_accuracy(self._classes_of(measure), self.classes[self.queries])

    def by_fold(self, metric: str, measure: str) -> Floats:
        folds = self.folds[self.queries]
        return np.bincount(folds, self.by_query(metric, measure)) / np.bincount(folds)

    def _classes_of(self, measure: str) -> Places:
        return np.where(self.hits[measure] == NO_HIT, NO_HIT, self.classes[self.hits[measure]])


def run(
    corpus: Corpus,
    *,
    binary: bool = False,
    seed: int = 0,
    most_queries: int | None = None,
    progress: Progress | None = None,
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
        asked, (kept,) = random.permutation(np.flatnonzero(folds == fold)), np.nonzero(folds != fold)
        queries.append(asked[: most_queries and len(range(fold, most_queries, FOLDS))])
        for measure, places in _rankings(corpus, kept, corpus.counts[queries[-1]]):
            hits[measure].append(np.where(places == NO_HIT, NO_HIT, kept[places]))
        if progress:
            progress(len(queries[-1]))
    found = {measure: np.vstack(blocks) for measure, blocks in hits.items()}
    return Trial(corpus, "binary" if binary else "tf", classes, folds, np.concatenate(queries), found)


def stratified_folds(classes: Places, random: np.random.Generator) -> Places:
    """Shuffle each class, and deal its documents to the folds in turn."""
    shuffled = random.permutation(len(classes))
    folds = np.empty_like(classes)
    folds[shuffled[np.argsort(classes[shuffled], kind="stable")]] = np.arange(len(classes)) % FOLDS
    return folds


def measures_of(metric: str, measures: Sequence[str]) -> list[str]:
    """The icf measures read the collection's labels, so the paper lets them only classify."""
    return [measure for measure in measures if metric == "5nn" or not measure.endswith("-icf")]


def _rankings(corpus: Corpus, kept: Places, queries: csr_array) -> Iterator[tuple[str, Places]]:
    """One measure after another, so that only one weighted copy of the collection is held at a time."""
    collection, size = corpus.counts[kept], len(kept)
    ids, step = [corpus.rows[row].id for row in kept.tolist()], max(1, _BLOCK_CELLS // size)
    makers: dict[str, Callable[[], Rival]] = {"related": partial(Related, collection, ids)}
    makers |= rivals(collection, corpus.classes[kept])
    blocks = [queries[start : start + step] for start in range(0, queries.shape[0], step)]
    hit_bits = [np.packbits(shared > 0, axis=1) for shared in map(overlaps(collection).scores, blocks)]

    def scored(measure: Rival | Collection) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
        for block, bits in zip(blocks, hit_bits, strict=True):
            yield measure.scores(block), np.unpackbits(bits, axis=1, count=size).view(np.bool_)

    tops = [_candidates(*each) for each in scored(Collection(collection))]
    yield "sp", np.vstack([places[:, :DEPTH] for places, _ in tops])
    pairs = zip(tops, map(makers[LUCENE]().scores, blocks), strict=True)
    yield "hybrid", np.vstack([_reordered(*top, bm25) for top, bm25 in pairs])
    del pairs  # It holds BM25's copy.
    for name, make in makers.items():
        yield name, np.vstack([best(*each, DEPTH) for each in scored(make())])


def _candidates(scores: Floats, is_hit: NDArray[np.bool_]) -> tuple[Places, Floats]:
    """The hits that the hybrid reorders, and their scores."""
    places = best(scores, is_hit, hybrid.DEPTH)
    return places, np.take_along_axis(scores, places, axis=1)


def _reordered(top: Places, sp: Floats, bm25: Floats) -> Places:
    scores = np.zeros_like(bm25)
    np.put_along_axis(scores, top, sp, axis=1)
    return best(hybrid.combine(scores, bm25), marked(top, bm25.shape[1]), DEPTH)
