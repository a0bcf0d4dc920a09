"""Tests `learned` against the fixed measures, on held-out examples."""

from collections.abc import Mapping, Sequence

from spsearch.index.learning.folds import CrossValidation, rank_each
from spsearch.index.learning.report import HeldOut
from spsearch.index.query import Query
from spsearch.measure.learned import reranker
from spsearch.model.engine import Engine, Stage
from spsearch.ranking.measures import MEASURES
from spsearch.relevance import metrics
from spsearch.relevance.questions import Notify
from spsearch.relevance.scoring import QUALITY, deciding_metric, scored
from spsearch.relevance.significance import LEVEL, leads

_WITHOUT_LINKS = "learned, without links"


class Trial:
    def __init__(self, engine: Engine, validation: CrossValidation, stage: Stage) -> None:
        examples, relevance = validation.examples, validation.relevance
        self._examples, self._relevance, self._metric = examples, relevance, deciding_metric(relevance)
        self.metric_name = QUALITY[self._metric]
        self._hits: dict[str, Mapping[str, Sequence[str]]] = {"learned": validation.held_out_hits()}
        if validation.chosen.links:
            self._hits[_WITHOUT_LINKS] = validation.held_out_hits(with_links=False)
        fixed = [measure for measure in MEASURES.values() if not measure.needs_weights]
        depth = metrics.DEPTH if relevance.is_complete else reranker.DEPTH
        with stage("Trying the fixed measures", len(fixed) * len(examples)) as progress:
            for measure in fixed:
                found = rank_each(engine, Query(depth, measure, fields=()), examples, progress)
                self._hits[measure.name] = {e.id: [match.id for match in top.matches] for e, _, top in found}

        # A hit that nobody has marked is unknown, so every ranking is judged without those.
        by_example = {name: self._by_example(name, only_judged=True) for name in self._hits}
        self.quality = {name: HeldOut(name, float(each.mean())) for name, each in by_example.items()}
        by_example.pop(_WITHOUT_LINKS, None)
        for name, lead in leads(by_example, "learned").items():
            self.quality[name] = HeldOut(name, self.quality[name].score, -lead.mean, lead.p)

    def learned_beats(self, baseline: str, notify: Notify) -> bool:
        """With marks, it must also not lose if every unmarked hit is taken to be wrong."""
        against = self.quality[baseline]
        wins = (against.lead or 0) > 0 and (against.p or 0) < LEVEL
        if wins and not self._relevance.is_complete:
            at_worst = {name: self._by_example(name, only_judged=False) for name in ("learned", baseline)}
            if leads(at_worst, baseline)["learned"].sign < 0:
                wins = False
                notify(
                    "learned ranks the marked hits well, but puts many unmarked ones above them. "
                    "Mark those too."
                )
        best = max((row for row in self.quality.values() if row.lead is not None), key=lambda row: row.score)
        if best.score > self.quality["learned"].score and best.measure != baseline:
            notify(f"{best.measure} scores higher than learned here, so consider --measure {best.measure}.")
        return wins

    def summary(self, baseline: str, wins: bool) -> str:
        figures = f"{self.quality['learned'].score:.1f} against {self.quality[baseline].score:.1f}"
        return (
            f"learned {'beats' if wins else 'does not beat'} {baseline} beyond noise, "
            f"with {self.metric_name} {figures} on held-out examples."
        )

    def _by_example(self, measure: str, *, only_judged: bool) -> metrics.Floats:
        found, is_judged = self._hits[measure], self._relevance.is_judged
        hits = (
            [hit for hit in found.get(example.id, ()) if not only_judged or is_judged(example.id, hit)]
            for example in self._examples
        )
        return scored(self._metric, self._relevance, self._examples, hits)
