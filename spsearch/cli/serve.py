"""`spsearch serve`: the bridge, in the foreground."""

import logging
import signal
from contextlib import suppress
from typing import Annotated

import typer

from spsearch.bridge.limits import BODY_MIB, WINDOW
from spsearch.cli.output import say
from spsearch.model.connection import Connection
from spsearch.model.settings import MeasureName


def serve(
    cluster_url: Annotated[
        str, typer.Argument(help="The cluster's URL, such as http://localhost:9200.", metavar="CLUSTER_URL")
    ],
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on; 0 for a free one.")
    ] = 9201,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    max_body: Annotated[int, typer.Option(min=1, metavar="MIB", help="The largest search body.")] = BODY_MIB,
    ca_file: Annotated[str | None, typer.Option(help="Certificates to trust, as PEM.")] = None,
    insecure: Annotated[bool | None, typer.Option("--insecure", help="Accept any TLS certificate.")] = None,
    timeout: Annotated[
        float | None, typer.Option(help="Seconds to wait for the cluster; 60 unless set.")
    ] = None,
    measure: Annotated[
        MeasureName | None, typer.Option(help="For searches that name none; the index's own unless set.")
    ] = None,
    window: Annotated[
        int, typer.Option(min=1, max=1000, help="How many of the best documents a sort or a boost works on.")
    ] = WINDOW,
) -> None:
    """Answer more_like_this by Sp in front of a cluster, and pass all else through, until Ctrl-C."""
    from spsearch.bridge.caller import as_caller
    from spsearch.bridge.http import server
    from spsearch.bridge.ranking.on_server.callers import Callers
    from spsearch.bridge.ranking.ranker import Finder
    from spsearch.bridge.ranking.rewrite import Rankings
    from spsearch.bridge.upstream import Upstream

    upstream = Upstream(cluster_url, Connection(ca_file=ca_file, insecure=insecure, timeout=timeout))
    upstream.refuse_an_index()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    logging.getLogger("spsearch.bridge").setLevel(logging.INFO)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # Its warnings quote whole URLs.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    cluster = as_caller(upstream)
    finders: list[Finder] = [Callers(cluster)]
    with suppress(KeyboardInterrupt):
        server.run(upstream, Rankings(cluster, finders, measure, window), host, port, max_body * 2**20, say)
