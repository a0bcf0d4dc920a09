"""`spsearch serve`: the bridge, in the foreground."""

import logging
import math
import os
import socket
import ssl
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Literal, get_args

from typer import Argument, BadParameter, Option

from spsearch import listener
from spsearch.bridge.limits import BODY_MIB, WINDOW
from spsearch.cli.output import say
from spsearch.errors import UsageError, import_extra
from spsearch.listener.workers import OnStart, supervise
from spsearch.model.connection import Connection
from spsearch.ranking.measures import MEASURES, MeasureName

log = logging.getLogger("spsearch.bridge")

_PORT = 9201
_SHARED_METRICS = "PROMETHEUS_MULTIPROC_DIR"  # The Prometheus client reads this when it is imported.
# Seconds. By default, a busy thread keeps the GIL from a search for 5 ms after each of its reads and writes.
_SWITCH_INTERVAL = 0.0005


def _port(given: str | int) -> int:
    if str(given).startswith("tcp://"):  # Kubernetes sets such a SPSEARCH_PORT for a service "spsearch".
        return _PORT
    if not (str(given).isdecimal() and int(given) < 2**16):
        raise BadParameter(f"{given!r} is not a port. Give a number from 0 to 65535.")
    return int(given)


@dataclass(frozen=True)
class Options:
    mirror_folder: Annotated[
        list[Path] | None, Option(metavar="FOLDER", help="Rank an index by this mirror of yours. Repeatable.")
    ] = None
    mirror: Annotated[
        list[str] | None, Option(metavar="INDEX", help="Rank it by a copy that the bridge makes. Repeatable.")
    ] = None
    data: Annotated[
        Path | None, Option(metavar="DIR", help="Where --mirror keeps copies; the user's cache unless set.")
    ] = None
    max_mirrors: Annotated[int, Option(min=1, help="There is one copy for each set of fields.")] = 16
    max_disk: Annotated[float, Option(min=0, metavar="GIB", help="For all copies together.")] = 20
    measure: Annotated[MeasureName | None, Option(help="Use this in place of each index's own.")] = None
    match: Annotated[
        Literal["terms", "builtin"], Option(help="Match on any shared term, or as the server's query does.")
    ] = "terms"
    share: Annotated[
        float, Option(min=0, max=100, metavar="PERCENT", help="Rank only this share of the examples.")
    ] = 100
    window: Annotated[
        int, Option(min=1, max=1000, help="How many of the best documents a sort or a boost works on.")
    ] = WINDOW
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1"
    port: Annotated[int, Option(parser=_port, metavar="N", help="Its port; 0 for a free one.")] = _PORT
    workers: Annotated[int, Option(min=1, help="Processes that answer. Each uses about a core.")] = 1
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="Serve HTTPS with this PEM file.")] = None
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="The certificate's key, as PEM.")] = None
    max_body: Annotated[int, Option(min=1, metavar="MIB", help="The largest search body.")] = BODY_MIB
    ignore_header: Annotated[
        list[str] | None, Option(metavar="NAME", help="A tracing header of your own. Repeatable; takes *.")
    ] = None
    ca_file: Annotated[str | None, Option(help="Certificates to trust for the cluster, as PEM.")] = None
    insecure: Annotated[bool | None, Option("--insecure", help="Accept any TLS certificate.")] = None
    timeout: Annotated[float | None, Option(help="Seconds to wait for the cluster; 60 unless set.")] = None

    @property
    def connection(self) -> Connection:
        return Connection(ca_file=self.ca_file, insecure=self.insecure, timeout=self.timeout)


for _name, _hint in Options.__annotations__.items():
    get_args(_hint)[1].envvar = f"SPSEARCH_{_name.upper()}"

_URL = Argument(
    metavar="CLUSTER_URL", envvar="SPSEARCH_CLUSTER_URL", help="The cluster, such as http://localhost:9200."
)


def serve(cluster_url: Annotated[str, _URL], options: Options) -> None:
    """Rank more_like_this in front of a cluster, and pass all else through, until Ctrl-C."""
    listener.require()
    if options.data and not (options.mirror or options.mirror_folder):
        raise UsageError("--data is where mirrors are kept, and there are none. Add --mirror INDEX.")
    if MEASURES[options.measure or "sp"].needs_weights and options.mirror and not options.mirror_folder:
        raise UsageError(
            f"The copies that --mirror makes have no weights for {options.measure}. "
            "Run spsearch mirror and spsearch learn, and give that folder as --mirror-folder."
        )
    if not math.isfinite(options.max_disk):
        raise UsageError(f"--max-disk is {options.max_disk}. Give a finite number of GiB.")
    tls = listener.tls_context(options.tls_cert, options.tls_key)
    _start_log(options.workers)
    sys.setswitchinterval(_SWITCH_INTERVAL)
    with ExitStack() as stack:
        os.environ.pop(_SHARED_METRICS, None)
        if options.workers > 1:
            os.environ[_SHARED_METRICS] = stack.enter_context(TemporaryDirectory(prefix="spsearch-metrics-"))
        import_extra("prometheus_client", "serve")
        import_extra("cachetools", "serve")
        _check_cluster(cluster_url, options)
        listening = stack.enter_context(listener.listen(options.host, options.port))
        work = partial(_run_bridge, cluster_url, options, listening, tls)

        def announce(lines: list[str]) -> None:
            for line in lines:
                log.info("%s", line)
            say(listener.url_of(options.host, listening, tls))

        with listener.until_stopped():
            if options.workers == 1:
                work(announce)
            else:
                import_module("spsearch.bridge.http.app")  # Loaded once, for all workers to share.
                import_module("spsearch.bridge.mirrors.pool")
                supervise(options.workers, work, announce, listening.close)


def _start_log(workers: int) -> None:
    process = "[%(process)d] " if workers > 1 else ""
    logging.basicConfig(format=f"%(asctime)s {process}%(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    log.setLevel(logging.INFO)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # Its warnings quote whole URLs.
    logging.getLogger("opensearch").setLevel(logging.ERROR)  # A mirror says once what is wrong.


def _check_cluster(url: str, options: Options) -> None:
    from spsearch.bridge.upstream import Upstream

    with closing(Upstream(url, options.connection)) as upstream:
        upstream.refuse_index_url()
        if not upstream.is_up():
            log.warning(
                "The cluster is down or cannot be reached. Check its URL and --ca-file. "
                "Requests get a 502 until it answers."
            )


def _run_bridge(
    url: str, options: Options, listening: socket.socket, tls: ssl.SSLContext | None, on_start: OnStart
) -> None:
    """Put a bridge together and run it. Its connections and threads cannot be shared with another process."""
    from spsearch.bridge.caller import as_caller, ignore_headers
    from spsearch.bridge.http.app import Bridge
    from spsearch.bridge.ranking.service import SearchService
    from spsearch.bridge.upstream import Upstream

    ignore_headers(options.ignore_header or ())
    listener.capacity()  # This raises the limit on open files, before any mirror is opened.
    with closing(Upstream(url, options.connection)) as upstream, ExitStack() as stack:
        pool = None
        if options.mirror or options.mirror_folder:
            from spsearch.bridge.mirrors.pool import Limits, Pool
            from spsearch.cluster.connect import connect

            own = stack.enter_context(closing(connect(url, options.connection)))
            limits = Limits(options.max_mirrors, round(options.max_disk * 2**30))
            folders = options.mirror_folder or ()
            pool = Pool(own, options.mirror or (), options.data, options.measure, limits, folders)
            stack.enter_context(pool)
        service = SearchService(as_caller(upstream), pool, options.measure, options.window, options.match)
        bridge = Bridge(upstream, service, options.share, options.max_body * 2**20)
        mirrored = [(each.index, each.measure) for each in pool.status()] if pool else []
        on_start(list(_start_up_lines(options, mirrored)))
        listener.run(bridge, listening, tls)


def _start_up_lines(options: Options, mirrored: Iterable[tuple[str, str]]) -> Iterator[str]:
    def described(measure: str) -> str:
        return f"{measure}, which finds {MEASURES[measure].question}"

    for index, measure in dict.fromkeys(mirrored):
        yield f"{index} is ranked by {described(measure)}."
    if options.measure:
        yield f"An attached index is ranked by {described(options.measure)}."
    else:
        yield f"An attached index is ranked by its own measure. The default is {described('sp')}."
    if options.share < 100:
        yield f"The bridge ranks {options.share:g}% of examples, and the server ranks the rest."
