"""Queries of the paper's protocol to show side by side, with the terms that decided their hits."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from spsearch.evaluation.matrix.kernels import NO_HIT
from spsearch.evaluation.matrix.rivals import rivals
from spsearch.evaluation.paper.protocol import Trial
from spsearch.evaluation.report.findings import SHOWN_HITS, SHOWN_TERMS, ShownHit, SideBySide, queries_to_show
from spsearch.measure import sp
from spsearch.model.statistics import Histogram, Statistics


def illustrate(trial: Trial, rival: str) -> Iterator[SideBySide]:
    lead = trial.by_query("map@25", "sp") - trial.by_query("map@25", rival)
    for query, why in queries_to_show(lead.tolist(), "sp", rival).items():
        yield _side_by_side(trial, rival, query, f"{trial.corpus.name}: {why}")


def _side_by_side(trial: Trial, rival: str, query: int, why: str) -> SideBySide:
    corpus, row = trial.corpus, int(trial.queries[query])
    label = corpus.rows[row].label
    (other_rows,) = np.nonzero(trial.folds != trial.folds[row])
    collection, example = corpus.counts[other_rows], corpus.counts[[row]]
    rival_measure, postings = rivals(collection, corpus.classes[other_rows])[rival](), collection.tocsc()
    counts = {corpus.terms[t]: Counter(postings[:, [t]].data.tolist()) for t in example.indices}
    histograms = {term: Histogram(each) for term, each in counts.items() if each}
    statistics = Statistics(len(other_rows), collection.sum(), histograms)

    def terms(measure: str, hit: int) -> Sequence[str]:
        if measure == "sp":
            parts = sp.explain(statistics, [corpus.vector(row)], corpus.vector(hit))
            return [part.term for part in sorted(parts, key=lambda part: (-part.share, part.term))]
        return [corpus.terms[t] for t in rival_measure.deciding_terms(example, corpus.counts[[hit]])]

    def shown(measure: str, hit: int) -> ShownHit:
        found = corpus.rows[hit]
        return ShownHit(found.id, found.preview, found.label == label, terms(measure, hit)[:SHOWN_TERMS])

    hits = {
        measure: [shown(measure, hit) for hit in trial.hits[measure][query, :SHOWN_HITS] if hit != NO_HIT]
        for measure in ("sp", rival)
    }
    return SideBySide(why, corpus.rows[row].id, label, corpus.rows[row].preview, hits)
