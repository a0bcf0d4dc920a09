"""`spsearch mirror`."""

import shlex
from typing import Annotated

import typer

from spsearch.cli.options import AsJson, ConnectionOptions, OwnMeasure
from spsearch.cli.output import notify, print_json, say
from spsearch.cli.sync import sync_with_progress
from spsearch.errors import ServerError
from spsearch.index import targets
from spsearch.model.wording import counted


def mirror(
    url: Annotated[
        str,
        typer.Argument(
            help="An index, alias or pattern, such as http://localhost:9200/news-*.", metavar="URL"
        ),
    ],
    folder: Annotated[str, typer.Argument(help="Where to keep the mirror.", metavar="FOLDER")],
    *,
    text_field: Annotated[
        list[str], typer.Option(metavar="FIELD", help="A text field, such as body or title^3. Repeatable.")
    ],
    analyzer: Annotated[
        str | None,
        typer.Option(
            help="Count terms here, by standard, whitespace or a language. Default: the field's own."
        ),
    ] = None,
    binary: Annotated[bool, typer.Option("--binary", help="Keep no counts.")] = False,
    measure: OwnMeasure = None,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Copy an existing index into a folder, writing nothing to the cluster. Run it again to catch up."""
    with targets.start_mirror(
        url, folder, text_field, measure, None, server.connection, analyzer=analyzer, binary=binary
    ) as index:
        try:
            sync_with_progress(index, "Mirroring")
        except (ServerError, KeyboardInterrupt):
            notify("What was copied is kept. Run the same command again to go on.")
            raise
        if as_json:
            print_json({"documents": len(index)})
        else:
            say(f"Mirrored {counted(len(index), 'document')} into {index.target}.")
            say(f"Follow changes with spsearch sync {shlex.quote(index.target)} --watch.")
