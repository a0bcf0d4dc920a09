"""The findings of the paper's protocol: figures over folds, and wins, losses and draws over corpora."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from spsearch.evaluation.matrix.rivals import LUCENE
from spsearch.evaluation.paper.illustrations import illustrate
from spsearch.evaluation.paper.protocol import FOLDS, OWN, Trial
from spsearch.evaluation.report.findings import ARROWS, Findings, Table, listing
from spsearch.relevance import metrics

_METRICS = {"map@25": "MAP@25", "5nn": "5NN accuracy"}
_NOTES = {
    "map@25": metrics.MAP_NOTE,
    "5nn": "5NN is the accuracy of a majority vote among the five nearest, in percent.",
}
_COUNTS = {"tf": "counts", "binary": "binary"}
_METHOD = (
    f"Each of {FOLDS} stratified folds is in turn the queries, and the rest the collection. "
    "A hit is relevant when it has the query's label.",
    "Figures are the mean ± one standard error over the folds. Two measures differ when their intervals of "
    "two standard errors do not overlap: ▲ marks better than Sp, and ▼ worse.",
    f"bm25 is the paper's, whose idf can be negative; bm25-idf has the plain idf; {LUCENE} is a server's.",
)


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float
    se: float

    def against(self, other: "Estimate") -> int:
        """1 for a win, -1 for a loss and 0 for a draw, by the paper's rule."""
        gap = self.mean - other.mean
        if abs(gap) <= 2 * (self.se + other.se):
            return 0
        return 1 if gap > 0 else -1


Estimates = Mapping[str, Mapping[str, Estimate]]
"""By corpus and measure."""


def summarise(trials: Sequence[Trial], *, illustrated: bool = False) -> Findings:
    results, tables, verdict = [], [], []
    for counts, metric in product(dict.fromkeys(trial.counts for trial in trials), _METRICS):
        figures = {trial.corpus.name: _figures(trial, metric) for trial in trials if trial.counts == counts}
        results += [
            {"corpus": corpus, "counts": counts, "metric": metric, "measure": measure}
            | {"mean": figure.mean, "se": figure.se, "against_sp": figure.against(by_measure["sp"])}
            for corpus, by_measure in figures.items()
            for measure, figure in by_measure.items()
        ]
        title = f"{_METRICS[metric]}, {_COUNTS[counts]}"
        tables.append(_figure_table(title, _NOTES[metric], figures))
        if len(figures) > 1:  # Wins and losses on one corpus would only repeat its figures.
            tables.append(_wins_table(title, figures))
        if metric == "map@25":
            verdict += [f"{corpus}, {_COUNTS[counts]}: {_verdict(figures[corpus])}" for corpus in figures]
    per_corpus = [trial for trial in trials if trial.counts == trials[0].counts]
    return Findings(
        title=f"Sp and its rivals on {listing([trial.corpus.name for trial in per_corpus])}",
        verdict=verdict,
        method=[*map(_size, per_corpus), *_METHOD, metrics.MAP_NOTE],
        results=results,
        tables=tables,
        curves={f"{trial.corpus.name}, {_COUNTS[trial.counts]}": dict(_curves(trial)) for trial in trials},
        examples=[each for t in per_corpus if illustrated for each in illustrate(t, _best_rival(t))],
    )


def _figures(trial: Trial, metric: str) -> dict[str, Estimate]:
    # The icf measures read the collection's labels, so the paper lets them only classify.
    measures = [name for name in trial.hits if metric == "5nn" or not name.endswith("-icf")]
    by_fold = {name: trial.by_fold(metric, name) for name in measures}
    return {
        name: Estimate(float(each.mean()), metrics.standard_error(each)) for name, each in by_fold.items()
    }


def _rivals(figures: Mapping[str, Estimate]) -> list[str]:
    """Best first."""
    return sorted((m for m in figures if m not in OWN), key=lambda m: -figures[m].mean)


def _best_rival(trial: Trial) -> str:
    return _rivals(_figures(trial, "map@25"))[0]


def _curves(trial: Trial) -> Iterator[tuple[str, list[float]]]:
    for measure in dict.fromkeys([*OWN, _best_rival(trial), LUCENE, "cos-idf"]):
        yield measure, metrics.precisions(trial.gains(measure)).mean(axis=0).tolist()


def _verdict(figures: Mapping[str, Estimate]) -> str:
    sp, rivals = figures["sp"], _rivals(figures)
    if better := [f"{m} ({figures[m].mean:.1f})" for m in rivals if figures[m].against(sp) > 0]:
        outcome = f"loses to {listing(better)}"
    elif all(sp.against(figures[m]) > 0 for m in rivals):
        outcome = f"beats every rival; the best is {rivals[0]} ({figures[rivals[0]].mean:.1f})"
    else:
        close = next(m for m in rivals if not sp.against(figures[m]))
        outcome = f"is within noise of {close} ({figures[close].mean:.1f}), and loses to no rival"
    others = f"The hybrid scores {figures['hybrid'].mean:.1f}, and related {figures['related'].mean:.1f}."
    return f"Sp (MAP@25 {sp.mean:.1f}) {outcome}. {others}"


def _figure_table(title: str, note: str, figures: Estimates) -> Table:
    def cell(of: Mapping[str, Estimate], measure: str) -> str:
        return f"{of[measure].mean:.2f} ±{of[measure].se:.2f}{ARROWS[of[measure].against(of['sp'])]}"

    measures = next(iter(figures.values()))
    rows = [[measure, *(cell(each, measure) for each in figures.values())] for measure in measures]
    return Table(title, ["measure", *figures], rows, f"▲ better than Sp, ▼ worse. {note}")


def _wins_table(title: str, figures: Estimates) -> Table:
    def cell(row: str, column: str) -> str:
        outcomes = [each[row].against(each[column]) for each in figures.values()]
        return "" if row == column else "-".join(str(outcomes.count(outcome)) for outcome in (1, -1, 0))

    measures = list(next(iter(figures.values())))
    rows = [[row, *(cell(row, column) for column in measures)] for row in measures]
    note = "Corpora on which the row's measure wins, loses and draws against the column's."
    return Table(f"{title}: wins-losses-draws", ["measure", *measures], rows, note)


def _size(trial: Trial) -> str:
    corpus = trial.corpus
    return (
        f"{corpus.name}: {len(corpus.rows):,} documents, {corpus.classes.max() + 1:,} labels, "
        f"{len(corpus.terms):,} terms, {len(trial.queries):,} queries."
    )
