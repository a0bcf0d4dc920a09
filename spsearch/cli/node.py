"""`spsearch node`: a local OpenSearch or Elasticsearch in the foreground."""

from pathlib import Path
from typing import Annotated

import typer

from spsearch.cli.output import notify, say
from spsearch.listener import until_stopped
from spsearch.node import Node
from spsearch.node.recipes import DEFAULT_VERSION


def node(
    port: Annotated[int, typer.Option(help="The port to listen on, at 127.0.0.1.")] = 9200,
    server_version: Annotated[
        str,
        typer.Option(
            metavar="V",
            help="For OpenSearch: 2.19.6, 3.9.0, or secured for 2.19.1 with users and roles. "
            "For Elasticsearch: elasticsearch-8.19.6 or elasticsearch-9.1.5, which can be mirrored "
            "but not attached. Add -secured to either for users and roles.",
        ),
    ] = DEFAULT_VERSION,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep indices in this folder. Otherwise they are temporary."),
    ] = None,
) -> None:
    """Run a local OpenSearch or Elasticsearch until Ctrl-C. Needs Java and Maven."""
    server = Node(server_version, port=port, data=data)
    notify("Starting the server. The first start also fetches it with Maven.")
    with until_stopped(), server:
        say(server.url)
        fate = f"Its data stays in {data}." if data else "Its data goes with it; pass --data DIR to keep it."
        notify(f"Ready. Ctrl-C stops the server. {fate}")
        server.wait()
