"""`spsearch sync`."""

import signal
import time
from dataclasses import asdict
from typing import Annotated

import typer

from spsearch.cli.options import AsJson, ConnectionOptions, Url
from spsearch.cli.output import notify, print_json, progress_bar, say
from spsearch.errors import ServerError
from spsearch.index.index import Index
from spsearch.model.results import Synced
from spsearch.model.wording import counted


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
