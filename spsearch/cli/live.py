"""`spsearch attach`, `sync` and `detach`: an index that somebody else writes to."""

import signal
import time
from dataclasses import asdict
from typing import Annotated, Any

import orjson
import typer
from rich.filesize import decimal

from spsearch.cli.options import AsJson, ConnectionOptions, Url
from spsearch.cli.output import notify, print_json, progress_bar, say
from spsearch.errors import ServerError
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.results import Synced
from spsearch.model.wording import counted, snippet


def attach(
    url: Url,
    *,
    text_field: Annotated[list[str], typer.Option(metavar="FIELD", help="A text field. Repeatable.")],
    binary: Annotated[bool, typer.Option("--binary", help="Keep no counts.")] = False,
    allow_pipeline: Annotated[
        bool, typer.Option("--allow-pipeline", help="Accept that updates may run an ingest pipeline.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and stop.")] = False,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Make an existing index searchable by Sp, with no downtime. Run it again to resume."""
    options: dict[str, Any] = {
        "binary": binary,
        "allow_pipeline": allow_pipeline,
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
            say("Follow changes with spsearch sync --watch.")


def sync(
    url: Url,
    *,
    watch: Annotated[bool, typer.Option("--watch", help="Keep doing so until stopped.")] = False,
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between looks, with --watch.")] = 2.0,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Pick up what others added, changed or deleted, and recount the histograms."""
    with server.open(url) as index:
        with progress_bar("Syncing") as advance:
            synced = index.sync(progress=advance)
        _report(synced, as_json)
        if watch:
            _watch(index, interval, as_json)


def detach(url: Url, *, as_json: AsJson = False, server: ConnectionOptions) -> None:
    """Remove what attach added, as far as the server allows."""
    with server.open(url) as index, progress_bar("Detaching", len(index)) as advance:
        removed = index.detach(progress=advance)
    if as_json:
        print_json({"documents": removed})
    else:
        say(f"Removed the histograms and {counted(removed, 'term vector')}.")
        say("The unused field spsearch stays in the mapping, since only a reindex can drop a field.")


def _watch(index: Index, interval: float, as_json: bool) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that a write gives up its lease.
    notify(f"Watching {index.target} every {interval:g} s. Ctrl-C stops.")
    complaint = None
    try:
        while True:
            time.sleep(interval)
            try:
                synced = index.sync(recount=False)
            except ServerError as error:  # A watcher should outlast a cluster's restart.
                if complaint != str(error):
                    notify(f"warning: {error} Still watching.")
                complaint = str(error)
                continue
            complaint = None
            if synced.updated or synced.recounted:
                _report(synced, as_json)
    except KeyboardInterrupt:
        return


def _report(synced: Synced, as_json: bool) -> None:
    if as_json:
        print_json(asdict(synced))
    else:
        say(f"Updated {counted(synced.updated, 'term vector')}{' and recounted' * synced.recounted}.")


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
    say("           Each one's _version goes up by 1, which matters if you set versions yourself.")
    say(f"disk       Add about {added} to {now}, before replicas.")
    say("           The old copies take room as well, until merges remove them.")
    say(f"new index  Create {plan['companion']}, hidden, for the histograms.")
