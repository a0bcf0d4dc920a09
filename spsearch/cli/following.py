"""`spsearch mirror`, `attach`, `sync` and `detach`: following an index that somebody else writes to."""

import shlex
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any

import orjson
import typer
from rich.filesize import decimal

from spsearch.cli.options import AsJson, ConnectionOptions, OwnMeasure, Url
from spsearch.cli.output import notify, print_json, progress_bar, report, say
from spsearch.errors import Error, NotFoundError, ServerError, StorageError, UsageError
from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.results import Synced
from spsearch.model.wording import counted, snippet

TextFields = Annotated[
    list[str], typer.Option(metavar="FIELD", help="A text field, such as body or title^3. Repeatable.")
]
Binary = Annotated[bool, typer.Option("--binary", help="Keep no counts.")]

_UNAUTHORIZED = (401, 403)


def mirror(
    url: Annotated[
        str,
        typer.Argument(
            help="An index, alias or pattern, such as http://localhost:9200/news-*.", metavar="URL"
        ),
    ],
    folder: Annotated[str, typer.Argument(help="Where to keep the mirror.", metavar="FOLDER")],
    *,
    text_field: TextFields,
    analyzer: Annotated[
        str | None,
        typer.Option(
            help="Count terms here, by standard, whitespace or a language. Default: the field's own."
        ),
    ] = None,
    binary: Binary = False,
    measure: OwnMeasure = None,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Copy an existing index into a folder, writing nothing to the cluster. Run it again to catch up."""
    with targets.start_mirror(
        url,
        folder,
        text_field,
        analyzer=analyzer,
        binary=binary,
        measure=measure,
        connection=server.connection,
    ) as index:
        try:
            _sync_with_progress(index, "Mirroring")
        except (ServerError, KeyboardInterrupt):
            notify("What was copied is kept. Run the same command again to go on.")
            raise
        count = len(index)
        done = f"Mirrored {counted(count, 'document')} into {index.target}."
        report({"documents": count}, done, _how_to_follow(index), as_json=as_json)


def attach(
    url: Url,
    *,
    text_field: TextFields,
    binary: Binary = False,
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
        count = len(index)
        done = f"Attached to {index.target}: {counted(count, 'document')}."
        report({"documents": count}, done, _how_to_follow(index), as_json=as_json)


def detach(url: Url, *, as_json: AsJson = False, server: ConnectionOptions) -> None:
    """Remove what attach added, as far as the server allows."""
    with progress_bar("Detaching") as advance:
        name, removed = targets.detach(url, advance, server.connection)
    if removed is None:
        report({"documents": 0}, f"{name} is not attached, so there is nothing to do.", as_json=as_json)
    else:
        report(
            {"documents": removed},
            f"Removed the histograms and {counted(removed, 'term vector')}.",
            "The unused field spsearch stays in the mapping, since only a reindex can drop a field.",
            as_json=as_json,
        )


def sync(
    url: Annotated[str, typer.Argument(help="A mirror's folder, or an index's URL.", metavar="TARGET")],
    *,
    watch: Annotated[bool, typer.Option("--watch", help="Keep doing so until stopped.")] = False,
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between polls, with --watch.")] = 2.0,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Pick up what others added, changed or deleted on the cluster."""
    is_mirror = targets.is_mirror(url)

    def show(synced: Synced) -> None:
        if is_mirror:
            done = f"Copied {counted(synced.updated, 'document')} and removed {synced.deleted:,}."
            report(asdict(synced), done, as_json=as_json)
        else:
            done = f"Updated {counted(synced.updated, 'term vector')}{' and recounted' * synced.recounted}."
            report({"updated": synced.updated, "recounted": synced.recounted}, done, as_json=as_json)

    with targets.open_to_sync(url, server.connection) as index:
        if not is_mirror and not targets.is_server(url):
            raise UsageError(
                f"sync needs a server or a mirror, and {url} is a plain folder. Give one of those."
            )
        last_error = None
        try:
            show(_sync_with_progress(index, "Syncing"))
        except (ServerError, NotFoundError, StorageError) as error:
            # A watcher may well start before its cluster does, but waiting cannot cure wrong credentials.
            is_permanent = isinstance(error, StorageError) and not is_mirror
            if not watch or is_permanent or getattr(error, "status", None) in _UNAUTHORIZED:
                raise
            last_error = _warn_once(error, None)
        if watch:
            with suppress(KeyboardInterrupt):
                _watch(index, interval, show, last_error)


def _sync_with_progress(index: Index, description: str) -> Synced:
    with progress_bar(description, fraction=lambda: getattr(index.engine, "fraction", None)) as advance:
        return index.sync(progress=advance)


def _watch(index: Index, interval: float, show: Callable[[Synced], None], last_error: str | None) -> None:
    """Sync until stopped. This outlasts a restart of the cluster, a missing index and a full disk."""
    from spsearch.mirroring.folder import FolderGoneError  # Late, since the engines are slow to import.

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that a write gives up its lease.
    notify(f"Watching {index.target} every {interval:g} s. Ctrl-C stops.")
    while True:
        time.sleep(interval)
        try:
            synced = index.sync(recount=False)
        except FolderGoneError:
            raise
        except Error as error:
            last_error = _warn_once(error, last_error)
            continue
        if last_error:
            notify("In step again.")
        last_error = None
        if synced.updated or synced.deleted or synced.recounted:
            show(synced)


def _warn_once(error: Error, last: str | None) -> str:
    if str(error) != last:
        notify(f"warning: {error} Still watching.")
    return str(error)


def _how_to_follow(index: Index) -> str:
    return f"Follow changes with spsearch sync {shlex.quote(index.target)} --watch."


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
