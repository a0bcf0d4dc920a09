"""`spsearch sync`."""

import signal
import time
from dataclasses import asdict
from typing import Annotated

import typer

from spsearch.cli.attach import open_to_sync
from spsearch.cli.options import AsJson, ConnectionOptions
from spsearch.cli.output import notify, print_json, progress_bar, say
from spsearch.errors import Error, NotFoundError, ServerError, StorageError, UsageError
from spsearch.index.index import Index
from spsearch.index.targets import is_mirror, is_server
from spsearch.model.results import Synced
from spsearch.model.wording import counted

_REFUSED = (401, 403)


def sync(
    url: Annotated[str, typer.Argument(help="A mirror's folder, or an index's URL.", metavar="TARGET")],
    *,
    watch: Annotated[bool, typer.Option("--watch", help="Keep doing so until stopped.")] = False,
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between polls, with --watch.")] = 2.0,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Pick up what others added, changed or deleted on the cluster."""
    mirror = is_mirror(url)
    with open_to_sync(url, server) as index:
        if not mirror and not is_server(url):
            raise UsageError(
                f"sync needs a server or a mirror, and {url} is a plain folder. Give one of those."
            )
        try:
            _report(sync_with_progress(index, "Syncing"), mirror, as_json)
        except (ServerError, NotFoundError, StorageError) as error:
            # A watcher may well start before its cluster does. But wrong credentials will not mend.
            lasting = isinstance(error, StorageError) and not mirror
            if not watch or lasting or getattr(error, "status", None) in _REFUSED:
                raise
            _watch(index, interval, mirror, as_json, _complain(error, None))
        else:
            if watch:
                _watch(index, interval, mirror, as_json, None)


def sync_with_progress(index: Index, description: str) -> Synced:
    with progress_bar(description, fraction=lambda: getattr(index.engine, "fraction", None)) as advance:
        return index.sync(progress=advance)


def _watch(index: Index, interval: float, mirror: bool, as_json: bool, complaint: str | None) -> None:
    """It outlasts a restart of the cluster, an index that is gone for a while, and a full disk."""
    from spsearch.mirroring.folder import FolderGoneError  # Late, since the engines are slow to import.

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that a write gives up its lease.
    try:
        notify(f"Watching {index.target} every {interval:g} s. Ctrl-C stops.")
        while True:
            time.sleep(interval)
            try:
                synced = index.sync(recount=False)
            except Error as error:
                if isinstance(error, FolderGoneError):
                    raise
                complaint = _complain(error, complaint)
                continue
            if complaint:
                notify("In step again.")
            complaint = None
            if synced.updated or synced.deleted or synced.recounted:
                _report(synced, mirror, as_json)
    except KeyboardInterrupt:
        return


def _complain(error: Error, last: str | None) -> str:
    if str(error) != last:
        notify(f"warning: {error} Still watching.")
    return str(error)


def _report(synced: Synced, mirror: bool, as_json: bool) -> None:
    if as_json:
        print_json({name: value for name, value in asdict(synced).items() if mirror or name != "deleted"})
    elif mirror:
        say(f"Copied {counted(synced.updated, 'document')} and removed {synced.deleted:,}.")
    else:
        say(f"Updated {counted(synced.updated, 'term vector')}{' and recounted' * synced.recounted}.")
