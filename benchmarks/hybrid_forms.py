"""The measurement behind the hybrid's form and window: MAP@25 of each candidate, by the paper's protocol.

python -m benchmarks.hybrid_forms ../shared/data
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from spsearch.analysis import Analyzer
from spsearch.embedded.pairwise import Collection
from spsearch.evaluation import metrics
from spsearch.evaluation.paper import corpus
from spsearch.evaluation.paper.kernels import NO_HIT, best, marked
from spsearch.evaluation.paper.protocol import FOLDS, stratified_folds
from spsearch.evaluation.paper.rivals import lucene_bm25, overlaps
from spsearch.measure import hybrid
from spsearch.readers import Reader

MIN_DF = {"wap": 1, "fbis": 1, "webkb": 30, "ng20": 35}  # The other corpora are kept for reporting.
QUERIES_A_FOLD = 300


def candidates(collection, queries):
    """Yield each form's name, its scores, and the documents that it may rank."""
    sp, is_hit = Collection(collection).scores(queries), overlaps(collection).scores(queries) > 0
    lucene = lucene_bm25(collection)
    bm25 = lucene.scores(queries)
    yield "Sp", sp, is_hit
    yield "BM25", bm25, is_hit
    for power in (0.25, 0.5, 1, 2):
        yield f"Sp x BM25^{power}", sp * bm25**power, is_hit
    yield "Sp x BM25 of distinct terms", sp * lucene.scores(queries.sign()), is_hit
    fused = np.zeros_like(sp)
    for scores in (sp, bm25):
        places = best(scores, is_hit, 400)
        rows, ranks = np.nonzero(places != NO_HIT)
        fused[rows, places[rows, ranks]] += 1 / (61 + ranks)
    yield "reciprocal rank fusion", fused, is_hit
    chosen = hybrid.combine(sp, bm25)
    for window in (25, 50, 100, 200):
        yield f"chosen, window {window}", chosen, marked(best(sp, is_hit, window), len(sp[0]))


def measure(found):
    classes, by_form = found.classes, defaultdict(list)
    random = np.random.default_rng(0)
    folds = stratified_folds(classes, random)
    for fold in range(FOLDS):
        asked = random.permutation(np.flatnonzero(folds == fold))[:QUERIES_A_FOLD]
        kept = np.flatnonzero(folds != fold)
        for form, scores, allowed in candidates(found.counts[kept], found.counts[asked]):
            hits = best(scores, allowed, metrics.DEPTH)
            gains = (classes[kept][hits] == classes[asked, None]) & (hits != NO_HIT)
            by_form[form].append(metrics.mean_precision(gains).mean())
    return {form: np.mean(means) for form, means in by_form.items()}


if __name__ == "__main__":
    columns = {}
    for name, min_df in MIN_DF.items():
        reader = Reader(Path(sys.argv[1], f"{name}.jsonl.xz"))
        whole = corpus.read(name, reader, Analyzer("whitespace"), "label", print)
        columns[name] = measure(whole.without_rare_terms(min_df))
    print(f"{'':30}", *(f"{name:>6}" for name in [*columns, "mean"]))
    for form in columns["wap"]:
        row = [column[form] for column in columns.values()]
        print(f"{form:30}", *(f"{figure:6.2f}" for figure in [*row, np.mean(row)]))
