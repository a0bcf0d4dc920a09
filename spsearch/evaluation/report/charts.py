"""The report's charts, as SVG."""

import io
from collections.abc import Mapping, Sequence
from itertools import cycle

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spsearch.evaluation.report.findings import Tradeoff

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers say the same in grey.
_OWN = {
    "sp": ("#0072b2", "o"),
    "sp-fast": ("#56b4e9", "v"),
    "hybrid": ("#009e73", "D"),
    "related": ("#000000", "*"),
    "learned": ("#882255", "h"),
}
_RIVALS = (("#d55e00", "s"), ("#e69f00", "^"), ("#cc79a7", "X"), ("#999999", "P"), ("#f0e442", "<"))


def precision_curves(curves: Mapping[str, Sequence[float]]) -> bytes:
    figure, axes = _axes("k", "P@k, %")
    for measure, (colour, marker) in _styles(list(curves)).items():
        ks = range(1, len(curves[measure]) + 1)
        axes.plot(ks, curves[measure], label=measure, color=colour, marker=marker, markevery=4, markersize=4)
    axes.set_xticks([1, 5, 10, 15, 20, 25])
    return _svg(figure)


def quality_against_latency(tradeoff: Tradeoff) -> bytes:
    figure, axes = _axes("median latency, ms", tradeoff.quality)
    for measure, (colour, marker) in _styles(list(tradeoff.points)).items():
        axes.plot(*tradeoff.points[measure], label=measure, color=colour, marker=marker, ms=8, linestyle="")
    axes.margins(0.15)
    axes.set_xlim(left=0)
    return _svg(figure)


def _styles(measures: Sequence[str]) -> dict[str, tuple[str, str]]:
    others = cycle(_RIVALS)
    return {measure: _OWN.get(measure) or next(others) for measure in measures}


def _axes(x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.8, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    return figure, axes


def _svg(figure: Figure) -> bytes:
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "spsearch"}):  # The same findings give the same file.
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    return drawn.getvalue()
