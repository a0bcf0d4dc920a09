"""`spsearch attach` and `detach`: an index that somebody else writes to."""

import shlex
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import orjson
import typer
from rich.filesize import decimal

from spsearch.cli.options import AsJson, ConnectionOptions, OwnMeasure, Url
from spsearch.cli.output import print_json, progress_bar, say
from spsearch.errors import StorageError, UsageError
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.wording import counted, snippet

if TYPE_CHECKING:
    from spsearch.cluster.names import Location


def attach(
    url: Url,
    *,
    text_field: Annotated[
        list[str], typer.Option(metavar="FIELD", help="A text field, such as body or title^3. Repeatable.")
    ],
    binary: Annotated[bool, typer.Option("--binary", help="Keep no counts.")] = False,
    measure: OwnMeasure = None,
    allow_pipeline: Annotated[
        bool, typer.Option("--allow-pipeline", help="Accept that updates may run an ingest pipeline.")
    ] = False,
    keep_versions: Annotated[
        bool,
        typer.Option(
            "--keep-versions", help="Your application sets versions itself: leave them as they are."
        ),
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and stop.")] = False,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Make an existing index searchable by Sp, with no downtime. Run it again to resume."""
    options: dict[str, Any] = {
        "binary": binary,
        "measure": measure,
        "allow_pipeline": allow_pipeline,
        "keep_versions": keep_versions,
        "connection": server.connection,
    }
    if dry_run:
        plan = targets.plan_attach(url, text_field, **options)
        print_json(plan) if as_json else _show_plan(plan)
        return
    with progress_bar("Attaching") as advance:
        index = targets.attach(url, text_field, progress=advance, **options)
    with index:
        if as_json:
            print_json({"documents": len(index)})
        else:
            say(f"Attached to {index.target}: {counted(len(index), 'document')}.")
            say(f"Follow changes with spsearch sync {shlex.quote(index.target)} --watch.")


def detach(url: Url, *, as_json: AsJson = False, server: ConnectionOptions) -> None:
    """Remove what attach added, as far as the server allows."""
    from spsearch import opensearch

    with _located(url, server) as location, progress_bar("Detaching") as advance:
        removed = opensearch.detach(location, advance)
    if as_json:
        print_json({"documents": removed or 0})
    elif removed is None:
        say(f"{location} is not attached, so there is nothing to do.")
    else:
        say(f"Removed the histograms and {counted(removed, 'term vector')}.")
        say("The unused field spsearch stays in the mapping, since only a reindex can drop a field.")


def open_to_sync(url: str, server: ConnectionOptions) -> Index:
    """Open a target. If its index was replaced while nothing was watching, first take up the new one."""
    try:
        return server.open(url)
    except StorageError:
        if not targets.is_server(url):
            raise
    from spsearch import opensearch

    with _located(url, server) as location:
        opensearch.take_up(location)
    return server.open(url)


@contextmanager
def _located(url: str, server: ConnectionOptions) -> Iterator["Location"]:
    from spsearch.cluster.connect import locate  # Late, since the client is slow to import.

    if not targets.is_server(url):
        raise UsageError(f"This needs a server, and {url} is a folder. Give an index's URL.")
    location = locate(url, connection=server.connection)
    with closing(location.cluster):
        yield location


def _show_plan(plan: dict[str, Any]) -> None:
    fields = ", ".join(
        f"{name} ({of['type']})" for name, of in plan["mapping"]["spsearch"]["properties"].items()
    )
    say(f"Nothing was changed. Attaching to {plan['index']} would do this:")
    say(f"mapping    Add the object spsearch, with {fields}.")
    say("           It stays after detach, and queries that search every field (*) will search it too.")
    each, added, now = map(
        decimal, (plan["source_bytes_each"], plan["disk_bytes_added"], plan["disk_bytes_now"])
    )
    say(f"_source    Update {plan['documents']:,} documents, adding about {each} to each.")
    if plan["source_example"]:
        say(f"           For example: {snippet(orjson.dumps(plan['source_example']).decode(), 80)}")
    say(f"disk       Add about {added} to {now}, before replicas.")
    say("           The old copies take room as well, until merges remove them.")
    say(f"new index  Create {plan['companion']}, hidden, for the histograms.")
    for notice in plan["notices"]:
        say(f"beware     {notice}")
