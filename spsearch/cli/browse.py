"""`spsearch browse`: the page, in the foreground."""

import re
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from spsearch import listener
from spsearch.cli.options import ConnectionOptions, Target
from spsearch.cli.output import notify, say
from spsearch.errors import UsageError
from spsearch.index.index import Index
from spsearch.index.targets import is_server
from spsearch.model.documents import texts_of

_SAMPLE = 1000  # Documents. A server sends that many in one reply.


def browse(
    target: Target,
    *,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on; 0 for a free one.")
    ] = 9202,
    qrels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep marks here. Default: the index's name and .qrels."),
    ] = None,
    title_field: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Default: a field such as title, or the first line.")
    ] = None,
    server: ConnectionOptions,
) -> None:
    """See the rankings side by side in a browser, and judge them blind, until Ctrl-C."""
    listener.require()
    from spsearch.browse.api import Api
    from spsearch.browse.app import Page
    from spsearch.browse.marks import Marks

    if qrels and not qrels.parent.is_dir():
        raise UsageError(
            f"There is no folder {qrels.parent} for the marks. Make it, or pass another --qrels."
        )
    with server.open(target) as index:
        if title_field is not None and not _has_field(index, title_field):
            notify(f"warning: The first documents have no field {title_field!r}. Check --title-field.")
        marks = Marks(qrels or _default_qrels(index.target))
        with closing(Api(index, marks, title_field)) as api:

            def ready(url: str) -> None:
                api.start()
                say(url)
                notify(f"Open that address in a browser. Marks go to {marks.path}. Ctrl-C stops.")

            listener.serve(Page(api), "127.0.0.1", port, ready, grace=2)


def _has_field(index: Index, field: str) -> bool:
    return any(texts_of(document, [field]) for _, document in islice(index.documents(), _SAMPLE))


def _default_qrels(target: str) -> Path:
    name = target.rpartition("/")[2] if is_server(target) else Path(target).resolve().name
    return Path(re.sub(r"[^\w.-]", "_", name) + ".qrels")
