"""`spsearch index`, `get`, `export` and `delete`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.options import AsJson, ConnectionOptions, OwnMeasure, Target, Where
from spsearch.cli.output import notify, print_json, progress_bar, report, write_rows
from spsearch.cli.reading import ReadOptions
from spsearch.errors import NotFoundError, UsageError
from spsearch.index import targets
from spsearch.index.files.load import check_prunable
from spsearch.index.index import Index
from spsearch.model.documents import Document
from spsearch.model.engine import Progress
from spsearch.model.results import Loaded
from spsearch.model.settings import ANALYSIS_VERSION, Settings, weighted_fields
from spsearch.model.where import FILTER_ADVICE
from spsearch.model.where_text import parse_where
from spsearch.model.wording import counted
from spsearch.readers import Reader

_PANEL = "For a new index"
_NONE_PASSES = f"warning: No document passes the filter. {FILTER_ADVICE}"
AlwaysJson = Annotated[bool, typer.Option("--json", hidden=True)]  # Accepted, and changes nothing.


@dataclass(frozen=True)
class NewIndexOptions:
    analyzer: Annotated[
        str | None,
        typer.Option(
            help="standard (the default), whitespace, or a language such as english.", rich_help_panel=_PANEL
        ),
    ] = None
    binary: Annotated[bool, typer.Option("--binary", help="Keep no counts.", rich_help_panel=_PANEL)] = False
    no_text: Annotated[bool, typer.Option("--no-text", help="Keep no text.", rich_help_panel=_PANEL)] = False
    shards: Annotated[int | None, typer.Option(help="Shards on a server.", rich_help_panel=_PANEL)] = None

    def settings(self, reader: Reader, text_fields: list[str] | None, measure: str | None) -> Settings:
        """A setting that no flag gives comes from the export that is being read, if it is one."""
        base = reader.exported or Settings(analysis_version=ANALYSIS_VERSION)
        counts_afresh = base.keep_text and bool(self.analyzer or text_fields)
        fields, weights = weighted_fields(text_fields or (base.spelled_fields if reader.exported else ()))
        return Settings(
            self.analyzer or base.analyzer,
            fields or reader.text_fields,
            reader.id_field,
            self.binary or base.binary,
            base.keep_text and not self.no_text,
            weights,
            measure or base.measure,
            analysis_version=ANALYSIS_VERSION if counts_afresh else base.analysis_version,
            learned=base.learned,
        )

    def check_against(self, existing: Index, text_fields: list[str] | None) -> None:
        """An index keeps the options that it was made with, so a flag that differs would be ignored."""

        def refuse(what: str, remedy: str = "Leave that flag out") -> None:
            raise UsageError(f"{existing.target} was made with {what}. {remedy}, or name a new index.")

        settings = existing.settings
        fields, weights = weighted_fields(text_fields or ())
        if fields and set(fields) != set(settings.text_fields):
            refuse(f"the text fields {', '.join(settings.text_fields)}", "Give the files' text those names")
        if weights and dict(zip(fields, weights, strict=True)) != settings.field_weights:
            refuse(f"the weights {', '.join(settings.spelled_fields)}")
        if self.analyzer not in (None, settings.analyzer):
            refuse(f"the analyzer {settings.analyzer or 'of its own fields'}")
        if self.binary and not settings.binary:
            refuse("counts")
        if self.no_text and settings.keep_text:
            refuse("its text kept")
        if self.shards is not None:
            notify("warning: --shards applies only to a new index.")


def index(
    target: Target,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Files or folders; - is standard input.", metavar="FILE")
    ] = None,
    *,
    new: NewIndexOptions,
    measure: OwnMeasure = None,
    prune: Annotated[bool, typer.Option("--prune", help="Delete what has gone from these paths.")] = False,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Prune even a folder that gives no documents.")
    ] = False,
    where: Where = None,
    keep_both: Annotated[
        bool, typer.Option("--keep-both", help="Give a record a new id if a different record has its own.")
    ] = False,
    as_json: AsJson = False,
    read: ReadOptions,
    server: ConnectionOptions,
) -> None:
    """Add or replace documents, making the index if there is none. Unchanged files are passed over."""
    if not files:
        if measure is None:
            raise UsageError("There is nothing to read. Name a file, a folder, or - for standard input.")
        with server.open(target) as existing:
            existing.set_measure(measure)
            report({"measure": measure}, f"{existing.target} now searches by {measure}.", as_json=as_json)
        return
    opened, filters = None, parse_where(where)
    with suppress(NotFoundError):
        opened = server.open(target)
    if opened is None:
        reader = read.reader(files, where=filters, notify=notify)
        if prune:
            check_prunable(reader)
        settings = new.settings(reader, read.text_field, measure)
        opened = targets.create_with(target, settings, shards=new.shards, connection=server.connection)
    else:
        if targets.is_mirror(target):
            opened.add(())  # Raises at once, since a mirror is read-only whatever the files hold.
        new.check_against(opened, read.text_field)
        reader = read.reader(files, where=filters, into=opened.settings, notify=notify)
    with opened:
        if measure:
            opened.set_measure(measure)
        with progress_bar("Indexing", fraction=lambda: reader.fraction) as advance:
            loaded = opened.load(
                reader, prune=prune, keep_both=keep_both, allow_empty=allow_empty, progress=advance
            )
        _report_load(opened, loaded, reader, as_json)


def get(
    target: Target,
    ids: Annotated[list[str], typer.Argument(help="The documents to print.", metavar="ID")],
    *,
    _: AlwaysJson = False,
    server: ConnectionOptions,
) -> None:
    """Print stored documents as JSON, one on each line."""
    with server.open(target) as opened:
        for id in ids:
            print_json(opened.get(id))


def export(
    target: Target,
    *,
    where: Where = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
    ] = None,
    _: AlwaysJson = False,
    server: ConnectionOptions,
) -> None:
    """Write the documents as JSON Lines, which `index` reads back to the same scores."""
    with server.open(target) as opened:
        filters, count = parse_where(where), 0

        def documents(advance: Progress) -> Iterator[Document]:
            nonlocal count
            for document in opened.export(filters):
                yield document
                count += 1
                advance(1)

        with progress_bar("Exporting", None if filters else len(opened)) as advance:
            write_rows(documents(advance), (), output, as_json=True)
        if filters and not count:
            notify(_NONE_PASSES)
        if output:
            notify(f"Exported {counted(count, 'document')} to {output}.")


def delete(
    target: Target,
    ids: Annotated[list[str] | None, typer.Argument(help="The documents to delete.", metavar="ID")] = None,
    *,
    where: Where = None,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Delete documents by id, or all that pass a filter."""
    if bool(ids) == bool(where):
        raise UsageError("delete takes either ids or --where. Give one of the two.")
    with server.open(target) as opened:
        deleted = opened.delete(ids) if ids else opened.delete_where(parse_where(where))
        if ids and (absent := len(set(ids)) - deleted):
            notify(f"warning: The index lacked {absent:,} of the ids.")
        elif not deleted:
            notify(_NONE_PASSES)
        left = len(opened)
        done = f"Deleted {counted(deleted, 'document')}. {opened.target} has {left:,}."
        report({"deleted": deleted, "documents": left}, done, as_json=as_json)


def _report_load(opened: Index, loaded: Loaded, reader: Reader, as_json: bool) -> None:
    if loaded.gone and not loaded.pruned:
        notify(
            f"The index has {counted(loaded.gone, 'document')} that these paths no longer give, "
            f"such as {loaded.gone_example!r}. Pass --prune to delete what has gone."
        )
    counts = {"indexed": loaded.indexed, "skipped": reader.skipped, "documents": len(opened)}
    rarer = {"gone": loaded.gone, "pruned": loaded.pruned, "lost": loaded.lost, "renamed": loaded.renamed}
    counts |= {name: count for name, count in rarer.items() if count}
    parts = (
        f"Indexed {counted(loaded.indexed, 'document')}",
        f" ({loaded.unchanged:,} unchanged)" if loaded.unchanged else "",
        f", skipped {counted(reader.skipped, 'bad record')}" if reader.skipped else "",
        f", left out {reader.unwanted:,} by the filter" if reader.unwanted else "",
        f", pruned {loaded.pruned:,}" if loaded.pruned else "",
    )
    report(counts, f"{''.join(parts)}. {opened.target} has {counts['documents']:,}.", as_json=as_json)
