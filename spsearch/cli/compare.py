"""`spsearch compare`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.findings import Report, Seed, present
from spsearch.cli.options import AsJson, ConnectionOptions, Target
from spsearch.cli.output import notify, progress_bar
from spsearch.errors import InputError, UsageError
from spsearch.evaluation.report import html
from spsearch.index.targets import is_server
from spsearch.model.documents import texts_of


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
    judges = {"--qrels": qrels, "--links-field": links_field, "--label-field": label_field}
    if len(given := [flag for flag, value in judges.items() if value is not None]) > 1:
        raise UsageError(f"{given[0]} and {given[1]} both say what is relevant. Give only one of them.")
    if topics and not qrels:
        raise UsageError("--topics gives the texts of the qrels' queries. Pass --qrels too.")
    if report:
        html.check(report)
    from spsearch.evaluation.comparison import builtin_queries, experiment, questions, verdict
    from spsearch.relevance import trec

    judgements = trec.Qrels(qrels) if qrels else None
    beside = trec.topics_beside(qrels) if qrels else None
    if not topics and beside and beside.is_file() and beside.stat().st_size:
        topics = beside
    texts = _topics(topics) if topics else {}
    with ExitStack() as cleanup:
        index = cleanup.enter_context(connection.open(url))
        server = builtin_queries.Server(index) if is_server(url) else None
        if server and not server.analyzes_alike:
            notify(f"warning: The server has no {index.settings.analyzer} stemmer; only Sp has one.")
        if export:
            export.mkdir(parents=True, exist_ok=True)
        if judgements:
            asked = questions.by_qrels(
                index, judgements, texts, notify, with_documents=topics in (None, beside)
            )
        elif links_field is not None:
            links = experiment.read_field(index, server, links_field, progress_bar)
            asked = questions.by_links(index, links_field, links, notify)
        else:
            labels = experiment.read_field(index, server, label_field or "label", progress_bar)
            asked = questions.by_labels(index, label_field or "label", labels, required=bool(given))
        done = experiment.run(
            index,
            server,
            lambda: cleanup.enter_context(connection.open(url)),
            asked,
            queries=queries,
            seed=seed,
            stage=progress_bar,
            notify=notify,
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
