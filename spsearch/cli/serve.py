"""`spsearch serve`: the bridge, in the foreground."""

import logging
from contextlib import closing
from typing import Annotated

import typer

from spsearch import listener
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
    listener.require()
    from spsearch.bridge.caller import as_caller
    from spsearch.bridge.http.app import Bridge
    from spsearch.bridge.ranking.on_server.indices import Indices
    from spsearch.bridge.ranking.ranker import Finder
    from spsearch.bridge.ranking.rewrite import Rankings
    from spsearch.bridge.upstream import Upstream

    upstream = Upstream(cluster_url, Connection(ca_file=ca_file, insecure=insecure, timeout=timeout))
    upstream.refuse_an_index()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    logging.getLogger("spsearch.bridge").setLevel(logging.INFO)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # Its warnings quote whole URLs.
    if not upstream.is_up():
        logging.getLogger("spsearch.bridge").warning(
            "The cluster is down or cannot be reached. Check its URL and --ca-file. "
            "Requests get a 502 until it answers."
        )
    cluster = as_caller(upstream)
    finders: list[Finder] = [Indices(cluster)]
    with closing(upstream):
        bridge = Bridge(upstream, Rankings(cluster, finders, measure, window), max_body * 2**20)
        listener.serve(bridge, host, port, say)
