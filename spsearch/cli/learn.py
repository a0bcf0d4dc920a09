"""`spsearch learn`."""

from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.options import AsJson, ConnectionOptions, Target
from spsearch.cli.output import notify, print_json, print_table, progress_bar, say
from spsearch.index.learning.report import LearningReport
from spsearch.model.wording import counted, p_value

_NEGLIGIBLE_WEIGHT = 0.05  # A signal with a smaller weight seldom changes an order.


def learn(
    target: Target,
    *,
    links_field: Annotated[
        str | None,
        typer.Option(metavar="FIELD", help="Learn from the ids of related documents in this field."),
    ] = None,
    qrels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Learn from TREC qrels, such as the marks of browse.")
    ] = None,
    label_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Learn to find documents with the same value here.")
    ] = None,
    signal: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD", help="Also weigh this date, number or category. Repeatable."),
    ] = None,
    vector_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Also weigh the embeddings that this field holds.")
    ] = None,
    title_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="The title. Default: found by its name or weight.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Report, and store nothing.")] = False,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Learn what "similar" means from your links, labels or marks, and rank by it if it wins."""
    from spsearch.index.learning.learn import learn as run
    from spsearch.relevance.questions import RelevanceSource

    source = RelevanceSource(label_field, links_field, qrels)
    with server.open(target) as index:
        report = run(
            index.engine, source, signal or [], vector_field, title_field, dry_run=dry_run, stage=progress_bar
        )
    for note in report.notes:
        notify(note)
    if as_json:
        print_json(report.to_json())
    else:
        _show(report)


def _show(report: LearningReport) -> None:
    rows = [
        [
            row.measure,
            f"{row.score:.1f}",
            "" if row.lead is None else f"{row.lead:+.1f}",
            "" if row.p is None else p_value(row.p),
        ]
        for row in report.quality
    ]
    title = f"Quality at {report.question}, on {counted(len(report.examples), 'held-out example')}"
    print_table(["measure", f"{report.metric}>", "lead of learned>", "p>"], rows, title)
    say()
    strong = [signal for signal in report.signals if abs(signal.weight) >= _NEGLIGIBLE_WEIGHT]
    rows = [[signal.name, f"{signal.weight:+.2f}", signal.meaning] for signal in strong]
    print_table(["signal", "weight>", "a hit ranks higher if it"], rows)
    if slight := report.signals[len(strong) :]:
        say(f"These hardly count: {', '.join(signal.name for signal in slight)}.")
    if report.cutoffs:
        say()
        rows = [
            [
                f"{row.similarity:g}",
                f"{'about ' * row.estimated}{row.flagged:,}",
                f"{row.links_found:,} of {row.links:,}",
            ]
            for row in report.cutoffs
        ]
        title = "Cut-offs for spsearch duplicates --min-similarity, by related or learned"
        print_table(["similarity>", "documents flagged>", "examples' links found>"], rows, title)
    say()
    say(report.verdict)
