"""Findings as one HTML file, with charts in SVG, no script and nothing to fetch."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from itertools import cycle
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spsearch.evaluation.report.findings import Findings, Tradeoff

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers say the same in grey.
_OWN = {
    "sp": ("#0072b2", "o"),
    "sp-fast": ("#56b4e9", "v"),
    "hybrid": ("#009e73", "D"),
    "related": ("#000000", "*"),
    "learned": ("#882255", "h"),
}
_RIVALS = (("#d55e00", "s"), ("#e69f00", "^"), ("#cc79a7", "X"), ("#999999", "P"), ("#f0e442", "<"))


def write(findings: Findings, path: Path) -> None:
    charts = {f"Precision at k: {name}": _precision_curves(each) for name, each in findings.curves.items()}
    if findings.tradeoff:
        charts["Quality against latency"] = _quality_against_latency(findings.tradeoff)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spsearch.evaluation.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("report.html")
    page = template.render(findings=findings, charts=charts, version=version("spsearch-bridge"))
    path.write_text(page, encoding="utf-8", errors="replace")


def _precision_curves(curves: Mapping[str, Sequence[float]]) -> str:
    figure, axes = _axes("k", "P@k, %")
    for measure, (colour, marker) in _styles(list(curves)).items():
        ks = range(1, len(curves[measure]) + 1)
        axes.plot(ks, curves[measure], label=measure, color=colour, marker=marker, markevery=4, markersize=4)
    axes.set_xticks([1, 5, 10, 15, 20, 25])
    return _svg_in_base64(figure)


def _quality_against_latency(tradeoff: Tradeoff) -> str:
    figure, axes = _axes("median latency, ms", tradeoff.quality)
    for measure, (colour, marker) in _styles(list(tradeoff.points)).items():
        axes.plot(*tradeoff.points[measure], label=measure, color=colour, marker=marker, ms=8, linestyle="")
    axes.margins(0.15)
    axes.set_xlim(left=0)
    return _svg_in_base64(figure)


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


def _svg_in_base64(figure: Figure) -> str:
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    drawn = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "spsearch"}):  # The same findings give the same file.
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    return base64.b64encode(drawn.getvalue()).decode()
