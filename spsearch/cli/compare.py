"""`spsearch compare`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.findings import Report, Seed, check_report, present
from spsearch.cli.options import AsJson, ConnectionOptions, Target
from spsearch.cli.output import notify, progress_bar
from spsearch.index.index import Index
from spsearch.index.targets import is_server


def compare(
    url: Target,
    *,
    label_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Relevant hits share this field. Default: label.")
    ] = None,
    links_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Judge by the ids of related documents in this field.")
    ] = None,
    qrels: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge by TREC qrels.")] = None,
    topics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The id and text of each query of the qrels.")
    ] = None,
    queries: Annotated[int, typer.Option(min=1, metavar="N", help="How many queries to report.")] = 300,
    seed: Seed = 0,
    export: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write TREC runs and qrels there.")
    ] = None,
    report: Report = None,
    as_json: AsJson = False,
    connection: ConnectionOptions,
) -> None:
    """Find out which measure ranks best on your index, folder or mirror. It changes no document."""
    from spsearch.evaluation.comparison import cluster_index, experiment, verdict
    from spsearch.opensearch.writing.create import server_has_stemmer
    from spsearch.relevance import questions, trec

    source = questions.RelevanceSource(label_field, links_field, qrels, topics)
    source.check(required=False)
    if report:
        check_report(report)
    with ExitStack() as cleanup:

        def open_index() -> Index:
            return cleanup.enter_context(connection.open(url))

        index = open_index()
        server = cluster_index.cluster_index_of(index, notify)
        if is_server(url) and not server_has_stemmer(index.settings):
            notify(f"warning: The server has no {index.settings.analyzer} stemmer; only Sp has one.")
        if export:
            export.mkdir(parents=True, exist_ok=True)
        asked = questions.read(index.engine, source, progress_bar, notify)
        comparison = experiment.run(index, server, open_index, asked, queries, seed, progress_bar)
        findings = verdict.findings_of(comparison, illustrated=bool(report))
    present(findings, report, as_json=as_json, with_examples=comparison.relevance is None)
    if export:
        hits = {measure: run.hits for measure, run in comparison.runs.items()}
        trec.export(export, [example.id for example in comparison.examples], hits, comparison.relevance)
        notify(f"Wrote TREC files to {export}.")
