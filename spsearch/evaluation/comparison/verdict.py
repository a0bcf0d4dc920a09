"""The findings of an experiment on a live index."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from spsearch.evaluation import metrics
from spsearch.evaluation.comparison.experiment import Comparison
from spsearch.evaluation.comparison.runs import gains
from spsearch.evaluation.comparison.significance import LEVEL, Lead, leads
from spsearch.evaluation.metrics import PAGE, Floats
from spsearch.evaluation.relevance import Labels, ideal_gains
from spsearch.evaluation.report.findings import MARKS, Findings, Table, Tradeoff, listing, telling_queries

_RIVALS = {"mlt-default": "default more_like_this", "mlt-tuned": "tuned more_like_this", "bm25": "BM25"}
_QUALITY = {"map@25": "MAP@25", "p@10": "P@10", "ndcg@10": "nDCG@10"}
_OVERLAP = "overlap@10"
_FEW = 30  # With fewer queries, only a very large difference can be told from noise.


class _Figures:
    def __init__(self, comparison: Comparison) -> None:
        runs, relevance = comparison.runs, comparison.relevance
        self.by_query: dict[str, dict[str, Floats]] = {}
        """By metric and measure."""
        self.curves: dict[str, list[float]] = {}
        if relevance is not None:
            found = {name: gains(relevance, comparison.examples, run.hits) for name, run in runs.items()}
            ideal = metrics.padded([ideal_gains(relevance, example.id) for example in comparison.examples])
            self.curves = {name: metrics.precisions(g).mean(axis=0).tolist() for name, g in found.items()}
            self.by_query = {
                "map@25": {name: metrics.mean_precision(g) for name, g in found.items()},
                "p@10": {name: metrics.precisions(g)[:, PAGE - 1] for name, g in found.items()},
                "ndcg@10": {name: metrics.ndcg(g, ideal) for name, g in found.items()},
            }
        self.leads = {metric: leads(values, "sp") for metric, values in self.by_query.items()}
        self.by_query[_OVERLAP] = {name: metrics.overlap(runs["sp"].hits, r.hits) for name, r in runs.items()}
        self.plain: dict[str, dict[str, float]] = {
            "no-hits": {name: sum(not hits for hits in run.hits) for name, run in runs.items()},
            "median-ms": {name: float(np.median(run.milliseconds)) for name, run in runs.items()},
            "p95-ms": {name: float(np.percentile(run.milliseconds, 95)) for name, run in runs.items()},
        }

    def mean(self, metric: str, measure: str) -> float:
        return float(self.by_query[metric][measure].mean())

    def rows(self) -> Iterator[dict[str, Any]]:
        for metric, by_measure in self.by_query.items():
            for measure, values in by_measure.items():
                row = {"mean": self.mean(metric, measure), "se": metrics.standard_error(values)}
                if lead := self.leads.get(metric, {}).get(measure):
                    row |= {"against_sp": lead.sign} | {k: v for k, v in asdict(lead).items() if k != "mean"}
                yield {"metric": metric, "measure": measure} | row
        for metric, figures in self.plain.items():
            yield from ({"metric": metric, "measure": m, "mean": f, "se": None} for m, f in figures.items())


def conclude(comparison: Comparison, *, illustrated: bool) -> Findings:
    figures, index = _Figures(comparison), comparison.index
    name, judged = index.target.rpartition("/")[2], comparison.relevance is not None
    shared = {"corpus": name, "counts": "binary" if index.settings.binary else "tf"}
    quality = "map@25" if judged else _OVERLAP
    points = {m: (ms, figures.mean(quality, m)) for m, ms in figures.plain["median-ms"].items()}
    if judged:
        rival, lead = _best_rival(figures), figures.by_query["map@25"]
        shown = telling_queries((lead["sp"] - lead[rival]).tolist(), rival)
        measures = list(dict.fromkeys(["sp", rival, "mlt-default"]))
    else:
        shown = {n: f"Query {n + 1} of the sample" for n in range(min(3, len(comparison.examples)))}
        measures = ["sp", "mlt-default", "bm25"]
    return Findings(
        title=f"Sp against more_like_this and BM25 on {name}",
        verdict=list(_judged_verdict(figures) if judged else _unjudged_verdict(figures)),
        method=list(_method(comparison)),
        results=[shared | row for row in figures.rows()],
        tables=[_figure_table(figures), *([_lead_table(figures.leads["map@25"])] if judged else [])],
        curves={name: figures.curves} if judged else {},
        tradeoff=Tradeoff("MAP@25" if judged else "overlap with Sp's top 10, %", points),
        examples=[
            comparison.side_by_side(comparison.examples[n], measures, why)
            for n, why in shown.items()
            if illustrated or not judged
        ],
    )


def _best_rival(figures: _Figures) -> str:
    return max(_RIVALS, key=lambda measure: figures.mean("map@25", measure))


def _judged_verdict(figures: _Figures) -> Iterator[str]:
    found, rival = figures.leads["map@25"], _best_rival(figures)
    better = [_RIVALS[measure] for measure in _RIVALS if found[measure].sign > 0]
    if better:
        headline = f"Sp loses here: {listing(better)} {'are' if better[1:] else 'is'} better."
    elif all(found[measure].sign < 0 for measure in _RIVALS):
        headline = "Sp is better here than more_like_this, default or tuned, and than BM25."
    else:
        level = [_RIVALS[measure] for measure in _RIVALS if not found[measure].sign]
        worse = [_RIVALS[measure] for measure in _RIVALS if found[measure].sign]
        headline = f"Sp cannot be told apart from {listing(level)} here: the difference may be noise."
        headline += f" Sp is better than {listing(worse)}." if worse else ""
    yield headline
    yield (
        f"MAP@25 is {figures.mean('map@25', 'sp'):.1f} for Sp, and {figures.mean('map@25', rival):.1f} for "
        f"the best rival, {_RIVALS[rival]} (p {_p(found[rival].p, '= ')})."
    )
    outcome = {1: "better than", 0: "within noise of", -1: "worse than"}[found["hybrid"].sign]
    yield f"The hybrid scores {figures.mean('map@25', 'hybrid'):.1f}, which is {outcome} Sp."
    yield _latency(figures, rival)
    if (queries := len(figures.by_query["map@25"]["sp"])) < _FEW:
        yield f"So few queries ({queries}) can show only a large difference."


def _unjudged_verdict(figures: _Figures) -> Iterator[str]:
    yield "Without labels or qrels, there is no telling which ranking is better. Read the examples."
    yield (
        f"Of Sp's top 10, default more_like_this finds {figures.mean(_OVERLAP, 'mlt-default'):.0f}% "
        f"and BM25 {figures.mean(_OVERLAP, 'bm25'):.0f}%."
    )
    yield _latency(figures, "mlt-default")


def _latency(figures: _Figures, rival: str) -> str:
    ms = figures.plain["median-ms"]
    return (
        f"The median query takes {ms['sp']:.0f} ms with Sp, {ms['sp-fast']:.0f} ms in its fast mode, "
        f"{ms['hybrid']:.0f} ms with the hybrid, and {ms[rival]:.0f} ms with {_RIVALS[rival]}."
    )


def _figure_table(figures: _Figures) -> Table:
    def cells(measure: str) -> Iterator[str]:
        for metric, found in figures.leads.items():
            sign = found[measure].sign if measure in found else 0
            yield f"{figures.mean(metric, measure):.1f}{MARKS[sign]}"
        yield f"{figures.mean(_OVERLAP, measure):.1f}"
        yield f"{figures.plain['no-hits'][measure]:,}"
        yield from (f"{figures.plain[metric][measure]:.1f}" for metric in ("median-ms", "p95-ms"))

    columns = ["measure", *(_QUALITY[m] for m in figures.leads), "overlap", "no hits", "median ms", "p95 ms"]
    rows = [[measure, *cells(measure)] for measure in figures.by_query[_OVERLAP]]
    note = "Overlap is the percentage of Sp's top 10 that a measure has in its own."
    if figures.leads:
        note = f"▲ better than Sp, ▼ worse (p < {LEVEL}). {note} {metrics.MAP_NOTE}"
    return Table("Quality and latency", columns, rows, note)


def _lead_table(found: Mapping[str, Lead]) -> Table:
    rows = [
        [measure, f"{it.mean:+.1f}{MARKS[it.sign]}", _p(it.p), *map(str, (it.wins, it.ties, it.losses))]
        for measure, it in found.items()
    ]
    note = "Queries on which the row's measure wins, ties and loses. p: paired t-test, Holm's correction."
    return Table("MAP@25 against Sp", ["measure", "lead", "p", "wins", "ties", "losses"], rows, note)


def _p(p: float, equals: str = "") -> str:
    return "< 0.001" if p < 0.001 else f"{equals}{p:.3f}"


def _method(comparison: Comparison) -> Iterator[str]:
    index, relevance = comparison.index, comparison.relevance
    yield f"{len(comparison.examples):,} queries on {index.target}, which has {len(index):,} documents."
    if isinstance(relevance, Labels):
        yield "A hit is relevant when it shares a label with the example, which is left out of its own hits."
    elif relevance is not None:
        yield "A hit is relevant when the qrels grade it above 0; one that they do not name is not."
    if relevance is not None:
        yield metrics.MAP_NOTE
    if comparison.tuned:
        yield f"mlt-tuned was tuned on {comparison.practice} other queries: {json.dumps(comparison.tuned)}."
    else:
        yield "With nothing to tune on, mlt-tuned uses all terms and no thresholds."
    yield (
        f"Latency is the client's, for {metrics.DEPTH} whole documents, with the measures taking turns, "
        f"after {comparison.practice} other queries to warm up, and with no request cache."
    )
