"""The figures of a comparison, as rows and as tables."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from spsearch.evaluation.comparison.experiment import Comparison
from spsearch.evaluation.report.findings import ARROWS, Table
from spsearch.model.wording import p_value
from spsearch.ranking.measures import MEASURES
from spsearch.relevance import metrics
from spsearch.relevance.metrics import Floats
from spsearch.relevance.scoring import QUALITY, deciding_metric, gains, scored
from spsearch.relevance.significance import LEVEL, Lead, leads

OVERLAP = "overlap@10"
_FAST = "sp-fast"


class Figures:
    def __init__(self, comparison: Comparison) -> None:
        runs, relevance, examples = comparison.runs, comparison.relevance, comparison.examples
        self.by_query: dict[str, dict[str, Floats]] = {}
        """Each query's figure, by metric and measure."""
        self.curves: dict[str, list[float]] = {}
        self.metric = OVERLAP if relevance is None else deciding_metric(relevance)
        if relevance is not None:
            found = {name: gains(relevance, examples, run.hits) for name, run in runs.items()}
            self.curves = {name: metrics.precisions(g).mean(axis=0).tolist() for name, g in found.items()}
            self.by_query = {
                metric: {name: scored(metric, relevance, examples, run.hits) for name, run in runs.items()}
                for metric in QUALITY
            }
        self.leads = {metric: _against_sp(values) for metric, values in self.by_query.items()}
        self.by_query[OVERLAP] = {name: metrics.overlap(runs["sp"].hits, r.hits) for name, r in runs.items()}
        self.by_run: dict[str, dict[str, float]] = {
            "no-hits": {name: sum(not hits for hits in run.hits) for name, run in runs.items()},
            "median-ms": {name: float(np.median(run.milliseconds)) for name, run in runs.items()},
            "p95-ms": {name: float(np.percentile(run.milliseconds, 95)) for name, run in runs.items()},
        }
        """The figures that only a whole run has, by metric and measure."""
        # The fast mode cannot win, since it is only a way to run Sp. A tie goes to the index's measure.
        own = comparison.index.settings.measure
        contenders = [name for name in runs if name != _FAST]
        self.ranked = sorted(contenders, key=lambda name: (-round(self.mean(name), 9), name != own))
        """The measures by the deciding metric, the winner first."""
        self.best_own = next(name for name in self.ranked if name in MEASURES)
        self.best_rival = next(name for name in self.ranked if name not in MEASURES)
        deciding = {name: self.by_query[self.metric][name] for name in self.ranked}
        self.against_winner = leads(deciding, self.ranked[0])

    def mean(self, measure: str, metric: str | None = None) -> float:
        return float(self.by_query[metric or self.metric][measure].mean())

    def rows(self) -> Iterator[dict[str, Any]]:
        for metric, by_measure in self.by_query.items():
            for measure, values in by_measure.items():
                row = {"mean": self.mean(measure, metric), "se": metrics.standard_error(values)}
                if lead := self.leads.get(metric, {}).get(measure):
                    row |= {"against_sp": lead.sign} | {k: v for k, v in asdict(lead).items() if k != "mean"}
                yield {"metric": metric, "measure": measure} | row
        for metric, figures in self.by_run.items():
            yield from ({"metric": metric, "measure": m, "mean": f, "se": None} for m, f in figures.items())

    def tables(self) -> list[Table]:
        return [self._figure_table(), *([self._lead_table()] if self.leads else [])]

    def _figure_table(self) -> Table:
        def cells(measure: str) -> Iterator[str]:
            for metric, found in self.leads.items():
                sign = found[measure].sign if measure in found else 0
                yield f"{self.mean(measure, metric):.1f}{ARROWS[sign]}"
            yield f"{self.mean(measure, OVERLAP):.1f}"
            yield f"{self.by_run['no-hits'][measure]:,}"
            yield from (f"{self.by_run[metric][measure]:.1f}" for metric in ("median-ms", "p95-ms"))

        columns = ["measure", *(QUALITY[m] for m in self.leads), "overlap", "no hits", "median ms", "p95 ms"]
        rows = [[measure, *cells(measure)] for measure in self.by_query[OVERLAP]]
        note = "Overlap is the percentage of Sp's top 10 that a measure has in its own."
        if self.leads:
            note = f"▲ better than Sp, ▼ worse (p < {LEVEL}). {note} {metrics.MAP_NOTE}"
        return Table("Quality and latency", columns, rows, note)

    def _lead_table(self) -> Table:
        rows = []
        for name, lead in self.against_winner.items():
            outcomes = map(str, (lead.wins, lead.ties, lead.losses))
            rows.append([name, f"{lead.mean:+.1f}{ARROWS[lead.sign]}", p_value(lead.p), *outcomes])
        return Table(
            f"{QUALITY[self.metric]} against the winner, {self.ranked[0]}",
            ["measure", "lead", "p", "wins", "ties", "losses"],
            rows,
            "Queries on which the row's measure wins, ties and loses. p: paired t-test, Holm's correction.",
        )


def _against_sp(by_measure: dict[str, Floats]) -> dict[str, Lead]:
    """Our own measures and the rivals are two families of tests, each with its own Holm's correction."""
    own = {name: values for name, values in by_measure.items() if name in (*MEASURES, _FAST)}
    rivals = {name: values for name, values in by_measure.items() if name not in own}
    return leads(own, "sp") | leads({"sp": own["sp"], **rivals}, "sp")
