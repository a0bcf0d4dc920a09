"""The paper's protocol: ten folds, each in turn the queries and the other nine the collection."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from spsearch.embedded.pairwise import Collection
from spsearch.errors import InputError
from spsearch.evaluation import metrics
from spsearch.evaluation.metrics import DEPTH, Floats
from spsearch.evaluation.paper.corpus import Corpus
from spsearch.evaluation.paper.kernels import NO_HIT, Places, best, marked
from spsearch.evaluation.paper.rivals import LUCENE, overlaps, rivals
from spsearch.measure import hybrid
from spsearch.model.engine import Progress

FOLDS = 10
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
        for block in _rankings(corpus.counts[kept], classes[kept], corpus.counts[queries[-1]]):
            for measure, places in block.items():
                hits[measure].append(np.where(places == NO_HIT, NO_HIT, kept[places]))
            if progress:
                progress(len(block["sp"]))
    found = {measure: np.vstack(blocks) for measure, blocks in hits.items()}
    return Trial(corpus, "binary" if binary else "tf", classes, folds, np.concatenate(queries), found)


def stratified_folds(classes: Places, random: np.random.Generator) -> Places:
    """Deal the shuffled documents of one class after another round the folds."""
    shuffled = random.permutation(len(classes))
    folds = np.empty_like(classes)
    folds[shuffled[np.argsort(classes[shuffled], kind="stable")]] = np.arange(len(classes)) % FOLDS
    return folds


def measures_of(metric: str, measures: Sequence[str]) -> list[str]:
    """The icf measures read the collection's labels, so the paper lets them only classify."""
    return [measure for measure in measures if metric == "5nn" or not measure.endswith("-icf")]


def _rankings(collection: csr_array, classes: Places, queries: csr_array) -> Iterator[dict[str, Places]]:
    sp, others, shared = Collection(collection), rivals(collection, classes), overlaps(collection)
    step = max(1, _BLOCK_CELLS // collection.shape[0])
    for start in range(0, queries.shape[0], step):
        block = queries[start : start + step]
        is_hit, sp_scores = shared.scores(block) > 0, sp.scores(block)
        window = best(sp_scores, is_hit, hybrid.WINDOW)
        found = dict.fromkeys(["sp", "hybrid"], window[:, :DEPTH])
        for name, rival in others.items():
            scores = rival.scores(block)
            found[name] = best(scores, is_hit, DEPTH)
            if name == LUCENE:
                found["hybrid"] = best(hybrid.combine(sp_scores, scores), marked(window, sp.size), DEPTH)
        yield found
