"""`spsearch serve`: the bridge, in the foreground."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from spsearch import listener
from spsearch.bridge.limits import BODY_MIB, WINDOW
from spsearch.cli.output import say
from spsearch.errors import UsageError
from spsearch.model.connection import Connection
from spsearch.ranking.measures import MeasureName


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
    mirror: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INDEX", help="Rank this index, alias or pattern by a read-only copy. Repeatable."
        ),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where mirrors are kept; the user's cache unless set.")
    ] = None,
    max_mirrors: Annotated[int, typer.Option(min=1, help="There is one for each set of fields.")] = 16,
    max_disk: Annotated[float, typer.Option(min=0, metavar="GIB", help="For all mirrors together.")] = 20,
) -> None:
    """Answer more_like_this by Sp in front of a cluster, and pass all else through, until Ctrl-C."""
    listener.require()
    from spsearch.bridge.caller import as_caller
    from spsearch.bridge.http.app import Bridge
    from spsearch.bridge.ranking.on_server.indices import Indices
    from spsearch.bridge.ranking.ranker import Finder
    from spsearch.bridge.ranking.rewrite import SearchService
    from spsearch.bridge.upstream import Upstream

    if data and not mirror:
        raise UsageError("--data is where mirrors are kept, and there are none. Add --mirror INDEX.")
    connection = Connection(ca_file=ca_file, insecure=insecure, timeout=timeout)
    upstream = Upstream(cluster_url, connection)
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
    with closing(upstream), ExitStack() as stack:
        if mirror:
            from spsearch.bridge.mirrors.pool import Limits, Pool
            from spsearch.bridge.ranking.mirrored.finder import Mirrors
            from spsearch.cluster.connect import connect

            logging.getLogger("opensearch").setLevel(logging.ERROR)  # A mirror says once what is wrong.
            own = stack.enter_context(closing(connect(cluster_url, connection)))
            pool = Pool(own, mirror, data, measure or "sp", Limits(max_mirrors, round(max_disk * 2**30)))
            finders.insert(0, Mirrors(stack.enter_context(pool), cluster))
        bridge = Bridge(upstream, SearchService(cluster, finders, measure, window), max_body * 2**20)
        listener.serve(bridge, host, port, say)
