"""Findings as one HTML file, with no script and nothing to fetch."""

import base64
from importlib.metadata import version
from pathlib import Path

from spsearch.errors import UsageError, import_extra
from spsearch.evaluation.report.findings import Findings


def check(path: Path) -> None:
    """Refuse now, and not after a long experiment, a report that could not be written."""
    import_extra("jinja2", "report")
    import_extra("matplotlib", "report")
    if path.suffix.lower() not in (".html", ".htm"):  # A slip of the hand must not replace a corpus.
        raise UsageError(f"The report would be written to {path}. Give a name that ends in .html.")
    if path.is_dir() or not path.parent.is_dir():
        raise UsageError(f"The report cannot be written to {path}. Name a file in a folder that exists.")


def write(findings: Findings, path: Path) -> None:
    import jinja2

    from spsearch.evaluation.report import charts

    drawn = {f"Precision at k: {name}": charts.precision_curves(c) for name, c in findings.curves.items()}
    if findings.tradeoff:
        drawn["Quality against latency"] = charts.quality_against_latency(findings.tradeoff)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spsearch.evaluation.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        findings=findings,
        charts={caption: base64.b64encode(svg).decode() for caption, svg in drawn.items()},
        version=version("spsearch-bridge"),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
