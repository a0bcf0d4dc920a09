"""`spsearch evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from spsearch.analysis import Analyzer
from spsearch.cli.findings import Report, Seed, check_report, present
from spsearch.cli.options import AsJson
from spsearch.cli.output import notify, progress_bar
from spsearch.cli.reading import ReadOptions
from spsearch.errors import UsageError
from spsearch.model.settings import ANALYSIS_VERSION, Settings, weighted_fields


def evaluate(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Labelled corpora, one a file.")],
    *,
    label_field: Annotated[str, typer.Option(metavar="FIELD", help="The field of labels.")] = "label",
    analyzer: Annotated[
        str, typer.Option(metavar="NAME", help="standard, whitespace, or a language such as english.")
    ] = "standard",
    min_df: Annotated[
        list[int] | None,
        typer.Option(min=1, metavar="N", help="Drop terms in fewer documents. Give once, or for each file."),
    ] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Set every count to 1.")] = False,
    both: Annotated[bool, typer.Option("--both", help="Run with counts, and again binary.")] = False,
    queries: Annotated[
        int | None, typer.Option(min=10, metavar="N", help="Query with a sample. Default: every document.")
    ] = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: AsJson = False,
    reading: ReadOptions,
) -> None:
    """Run the Sp paper's experiment on labelled files, with no server."""
    thresholds = min_df or [1]
    if len(thresholds) not in (1, len(files)):
        raise UsageError(f"--min-df is given {len(thresholds)} times. Give it once, or once for each file.")
    if binary and both:
        raise UsageError("--both includes --binary. Give only one of them.")
    if report:
        check_report(report)
    Analyzer(analyzer)  # Refuse an unknown name before anything is read.
    from spsearch.evaluation.matrix import corpus
    from spsearch.evaluation.paper import protocol, summary

    corpora = []  # All are read first, so that a bad file does not end a long run.
    for position, (file, name) in enumerate(zip(files, _names(files), strict=True)):
        reader = reading.reader(file, label_field=label_field, notify=notify)
        fields, weights = weighted_fields(reading.text_field or reader.text_fields)
        settings = Settings(
            analyzer, fields, binary=binary, weights=weights, analysis_version=ANALYSIS_VERSION
        )
        whole = corpus.read(name, reader, settings, label_field, notify)
        corpora.append(whole.without_rare_terms(thresholds[position % len(thresholds)]))
    runs = [(each, as_binary) for each in corpora for as_binary in ([False, True] if both else [binary])]
    total = sum(min(len(each.rows), queries or len(each.rows)) for each, _ in runs)
    with progress_bar("Querying", total) as progress:
        trials = [
            protocol.run(each, binary=as_binary, seed=seed, most_queries=queries, progress=progress)
            for each, as_binary in runs
        ]
    present(summary.summarise(trials, illustrated=bool(report)), report, as_json=as_json)


def _names(files: list[str]) -> list[str]:
    """Name each corpus by its file's stem, or by its path where stems repeat."""
    if len(set(files)) < len(files):
        raise UsageError("A file is given twice. Give each corpus once.")
    paths = [file.encode(errors="replace").decode() for file in files]
    stems = ["stdin" if path == "-" else Path(path).name.partition(".")[0] or path for path in paths]
    return [stem if stems.count(stem) == 1 else path for stem, path in zip(stems, paths, strict=True)]
