"""`spsearch index` and `spsearch delete`."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.options import AsJson, ConnectionOptions, OwnMeasure, Target
from spsearch.cli.output import notify, print_json, progress_bar, say
from spsearch.cli.reading import ReadOptions
from spsearch.errors import NotFoundError, UsageError
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.documents import Document
from spsearch.model.settings import weighted_fields
from spsearch.model.wording import counted
from spsearch.readers import Reader

_NEW = "For a new index"


def index(
    target: Target,
    files: Annotated[
        list[Path], typer.Argument(help="Files or folders; - is standard input.", metavar="FILE")
    ],
    *,
    analyzer: Annotated[
        str | None,
        typer.Option(
            help="standard (the default), whitespace, or a language such as english.", rich_help_panel=_NEW
        ),
    ] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Keep no counts.", rich_help_panel=_NEW)] = False,
    no_text: Annotated[bool, typer.Option("--no-text", help="Keep no text.", rich_help_panel=_NEW)] = False,
    shards: Annotated[int | None, typer.Option(help="Shards on a server.", rich_help_panel=_NEW)] = None,
    measure: OwnMeasure = None,
    as_json: AsJson = False,
    read: ReadOptions,
    server: ConnectionOptions,
) -> None:
    """Add or replace documents, making the index if there is none."""
    found = None
    with suppress(NotFoundError):
        found = server.open(target)
    if found is None:
        reader = read.reader(files, notify=notify)
        found = targets.create(
            target,
            analyzer=analyzer or "standard",
            text_fields=read.text_field or reader.text_fields,
            measure=measure or "sp",
            id_field=reader.id_field,
            binary=binary,
            keep_text=not no_text,
            shards=shards,
            connection=server.connection,
        )
    else:
        _check_same(found, read, analyzer, binary, no_text, shards)
        settings = found.settings
        named_id = None if settings.id_field == "id" else settings.id_field  # "id" may be made for the user.
        reader = read.reader(files, text_fields=settings.text_fields, id_field=named_id, notify=notify)
    with found:
        if measure:
            found.set_measure(measure)
        added = _add(found, reader)
        if as_json:
            print_json({"indexed": added, "skipped": reader.skipped, "documents": len(found)})
        else:
            skipped = f", skipped {counted(reader.skipped, 'bad record')}" if reader.skipped else ""
            say(f"Indexed {counted(added, 'document')}{skipped}. {found.target} has {len(found):,}.")


def delete(
    target: Target,
    ids: Annotated[list[str], typer.Argument(help="The documents to delete.", metavar="ID")],
    *,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Delete documents by id."""
    with server.open(target) as found:
        deleted = found.delete(ids)
        if absent := len(set(ids)) - deleted:
            notify(f"warning: The index lacked {absent:,} of the ids.")
        if as_json:
            print_json({"deleted": deleted, "documents": len(found)})
        else:
            say(f"Deleted {counted(deleted, 'document')}. {found.target} has {len(found):,}.")


def _add(found: Index, reader: Reader) -> int:
    id_field = found.settings.id_field

    def documents() -> Iterator[Document]:
        for document in reader:
            if reader.id_field != id_field:
                document[id_field] = document[reader.id_field]
            yield document
            advance(1)

    with progress_bar("Indexing", fraction=lambda: reader.fraction) as advance:
        return found.add(documents(), on_bad=reader.reject)


def _check_same(
    found: Index, read: ReadOptions, analyzer: str | None, binary: bool, no_text: bool, shards: int | None
) -> None:
    """An index keeps the options that it was made with, so a flag that differs would be ignored."""
    settings = found.settings
    fields, weights = weighted_fields(read.text_field or ())
    if fields and set(fields) != set(settings.text_fields):
        raise UsageError(
            f"{found.target} was made with the text fields {', '.join(settings.text_fields)}. "
            "Give the files' text those names, or name a new index."
        )
    differing = (
        weights
        and dict(zip(fields, weights, strict=True)) != settings.field_weights
        and f"the weights {', '.join(settings.spelled_fields)}",
        analyzer not in (None, settings.analyzer)
        and f"the analyzer {settings.analyzer or 'of its own fields'}",
        binary and not settings.binary and "counts",
        no_text and settings.keep_text and "its text kept",
    )
    if made := next(filter(None, differing), None):
        raise UsageError(f"{found.target} was made with {made}. Leave that flag out, or name a new index.")
    if shards is not None:
        notify("warning: --shards applies only to a new index.")
