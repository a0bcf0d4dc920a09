"""`spsearch compare`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.findings import Report, Seed, present
from spsearch.cli.options import AsJson, ConnectionOptions, Url
from spsearch.cli.output import notify, progress_bar
from spsearch.errors import InputError, UsageError
from spsearch.evaluation.report import html
from spsearch.index.targets import is_server
from spsearch.model.documents import texts_of


def compare(
    url: Url,
    *,
    label_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Relevant hits share this field. Default: label.")
    ] = None,
    qrels: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge by TREC qrels instead.")] = None,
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
    """Find out whether Sp beats more_like_this and BM25 on your index. It only reads."""
    if not is_server(url):
        raise UsageError(
            f"{url} is a folder, and compare needs a server. Give a URL, or use evaluate on files."
        )
    if qrels and label_field is not None:
        raise UsageError("--qrels and --label-field both say what is relevant. Give only one of them.")
    if topics and not qrels:
        raise UsageError("--topics gives the texts of the qrels' queries. Pass --qrels too.")
    if report:
        html.check(report)
    from spsearch.evaluation.comparison import builtin_queries, experiment, trec, verdict

    judgements = trec.Qrels(qrels) if qrels else None
    texts = _topics(topics) if topics else None
    with ExitStack() as cleanup:
        index = cleanup.enter_context(connection.open(url))
        server = builtin_queries.Server(index)
        if not server.analyzes_alike:
            notify(f"warning: The server has no {index.settings.analyzer} stemmer; only Sp has one.")
        if export:
            export.mkdir(parents=True, exist_ok=True)
        if judgements:
            questions = experiment.by_qrels(index, judgements, texts, notify)
        else:
            required = label_field is not None
            questions = experiment.by_labels(
                server, label_field or "label", required=required, stage=progress_bar
            )
        # Each of Sp's modes opens the index for itself, or one would fill the others' cache of histograms.
        done = experiment.run(
            server,
            lambda: cleanup.enter_context(connection.open(url)),
            questions,
            queries=queries,
            seed=seed,
            stage=progress_bar,
        )
        findings = verdict.conclude(done, illustrated=bool(report))
    present(findings, report, as_json=as_json, with_examples=done.relevance is None)
    if export:
        hits = {measure: run.hits for measure, run in done.runs.items()}
        trec.export(export, [example.id for example in done.examples], hits, done.relevance)
        notify(f"Wrote TREC files to {export}.")


def _topics(path: Path) -> dict[str, str]:
    from spsearch.readers import Reader

    reader = Reader(path, notify=notify)
    texts = {topic[reader.id_field]: texts_of(topic, reader.text_fields) for topic in reader}
    if counted := [id for id, parts in texts.items() if any(isinstance(part, dict) for part in parts)]:
        raise InputError(f"{path} has ready-made counts for {counted[0]!r}. Give each topic as text.")
    return {id: "\n".join(map(str, parts)) for id, parts in texts.items()}
