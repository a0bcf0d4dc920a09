"""Makes and opens indices. A target is a URL for a server, or a folder for the embedded engine.

The engines are imported only when needed, since each brings a slow import that the other does not use.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spsearch.analysis import Analyzer
from spsearch.errors import StorageError, UsageError
from spsearch.index.index import Index
from spsearch.model.arguments import at_least, listed
from spsearch.model.connection import Connection
from spsearch.model.engine import Progress
from spsearch.model.settings import ANALYSIS_VERSION, Settings, weighted_fields
from spsearch.ranking.measures import measure_named

if TYPE_CHECKING:
    from spsearch.cluster.names import Location
    from spsearch.cluster.requests import Cluster

Target = str | os.PathLike[str]

# A host and port, localhost, or a scheme that has lost a slash. One letter and a colon is a drive.
_LIKE_A_URL = re.compile(r"[^/]{2,}:\d+(/|$)|(localhost|127\.0\.0\.1)/|https?:")


def create(
    target: Target,
    *,
    analyzer: str = "standard",
    text_fields: str | Iterable[str] = ("text",),
    id_field: str = "id",
    binary: bool = False,
    keep_text: bool = True,
    shards: int | None = None,
    measure: str = "sp",
    client: Any = None,
    connection: Connection | None = None,
) -> Index:
    """Make a new, empty index. It never replaces anything that exists.

    A text field may have a weight, as in `title^3`. `measure` is for queries that name none.
    `client` is your own opensearch-py client; the target may then be just the index's name.
    """
    fields, weights = weighted_fields(listed(text_fields))
    settings = Settings(
        analyzer, fields, id_field, binary, keep_text, weights, measure, analysis_version=ANALYSIS_VERSION
    )
    return create_with(target, settings, shards=shards, client=client, connection=connection)


def create_with(
    target: Target,
    settings: Settings,
    *,
    shards: int | None = None,
    client: Any = None,
    connection: Connection | None = None,
) -> Index:
    """Make an index with exactly these settings, such as those of an export."""
    Analyzer(str(settings.analyzer))  # Refuse an unknown name before anything is made.
    measure_named(settings.measure).check_usable(settings)
    shards = 1 if shards is None else at_least(1, "shards", shards)
    if is_server(target, client):
        from spsearch import opensearch

        with _locate(target, client, connection) as location:
            opensearch.create(location, settings, shards)
            return Index(opensearch.OpenSearchEngine(location))
    from spsearch import embedded

    return Index(embedded.create(Path(target), settings))


def open(target: Target, *, client: Any = None, connection: Connection | None = None) -> Index:
    """Open an index that `create`, `attach` or `mirror` made."""
    if is_mirror(target):
        from spsearch import mirroring

        engine = mirroring.MirrorEngine(
            Path(target), lambda to: _connect_mirror(to.address, client, connection)
        )
        return Index(engine)
    if is_server(target, client):
        from spsearch import opensearch

        with _locate(target, client, connection) as location:
            return Index(opensearch.OpenSearchEngine(location))
    from spsearch import embedded

    return Index(embedded.open(Path(target)))


def mirror(
    url: str,
    folder: Target,
    text_fields: str | Iterable[str],
    *,
    analyzer: str | None = None,
    binary: bool = False,
    keep_text: bool = True,
    measure: str | None = None,
    progress: Progress | None = None,
    client: Any = None,
    connection: Connection | None = None,
) -> Index:
    """Copy an index, an alias or a pattern into a folder, by reading alone. Call it again to catch up.

    Terms are counted by each field's own analyzer, unless one is named. With `keep_text=False` the folder
    holds only ids and term vectors.
    """
    index = start_mirror(
        url,
        folder,
        text_fields,
        analyzer=analyzer,
        binary=binary,
        keep_text=keep_text,
        measure=measure,
        client=client,
        connection=connection,
    )
    try:
        index.sync(progress=progress)
    except BaseException:
        index.close()
        raise
    return index


def start_mirror(
    url: str,
    folder: Target,
    text_fields: str | Iterable[str],
    *,
    analyzer: str | None,
    binary: bool,
    keep_text: bool = True,
    measure: str | None,
    client: Any = None,
    connection: Connection | None,
) -> Index:
    """As `mirror`, but the copying is left to a `sync`."""
    from spsearch import mirroring

    if is_server(folder) or not is_server(url, client):
        raise UsageError("A mirror is made from an index's URL into a folder. Give the URL, then the folder.")
    settings = replace(_attached_settings(text_fields, binary, measure), id_field="_id", keep_text=keep_text)
    if analyzer is not None:  # A server's own analysis has no version of ours.
        Analyzer(analyzer)  # Refuse an unknown name before anything is made.
        settings = replace(settings, analyzer=analyzer, analysis_version=ANALYSIS_VERSION)
    with _locate(url, client, connection, may_be_pattern=True) as location:
        index = Index(mirroring.create(Path(folder), location, settings))
        if measure is not None:
            index.set_measure(measure)
        return index


def attach(
    url: str,
    text_fields: str | Iterable[str],
    *,
    binary: bool = False,
    measure: str | None = None,
    allow_pipeline: bool = False,
    keep_versions: bool = False,
    progress: Progress | None = None,
    client: Any = None,
    connection: Connection | None = None,
) -> Index:
    """Make an existing index searchable by Sp, with no downtime. Call it again to resume.

    `keep_versions` is for an application that writes with external versions.
    """
    from spsearch import opensearch

    settings = _attached_settings(text_fields, binary, measure)
    with _locate(url, client, connection) as location:
        opensearch.attach(location, settings, allow_pipeline=allow_pipeline, keep_versions=keep_versions)
        index = Index(opensearch.OpenSearchEngine(location))
        if measure is not None:
            index.set_measure(measure)
        index.sync(progress=progress)
        return index


def plan_attach(
    url: str,
    text_fields: str | Iterable[str],
    *,
    binary: bool = False,
    measure: str | None = None,
    allow_pipeline: bool = False,
    keep_versions: bool = False,
    client: Any = None,
    connection: Connection | None = None,
) -> dict[str, Any]:
    """Say what `attach` would change, and refuse what it would refuse. This writes nothing."""
    from spsearch import opensearch

    settings = _attached_settings(text_fields, binary, measure)
    with _locate(url, client, connection) as location, closing(location.cluster):
        return opensearch.plan_attach(
            location, settings, allow_pipeline=allow_pipeline, keep_versions=keep_versions
        )


def detach(url: str, progress: Progress, connection: Connection) -> tuple[str, int | None]:
    """As `Index.detach`, but the index need not open. Return its name too, and None if it is not attached."""
    from spsearch import opensearch

    if not is_server(url):
        raise UsageError(f"This needs a server, and {url} is a folder. Give an index's URL.")
    with _locate(url, None, connection) as location, closing(location.cluster):
        return str(location), opensearch.detach(location, progress)


def open_to_sync(target: str, connection: Connection) -> Index:
    """As `open`. If the name has moved to a new index while nothing was watching, first attach that one."""
    try:
        return open(target, connection=connection)
    except StorageError:
        if not is_server(target):
            raise
    from spsearch import opensearch

    with _locate(target, None, connection) as location:
        opensearch.attach_replacement(location)
        return Index(opensearch.OpenSearchEngine(location))


def is_server(target: Target, client: Any = None) -> bool:
    if not isinstance(target, str | os.PathLike) or not os.fspath(target):
        raise UsageError(f"The target is {target!r}. Give a URL or a folder.")
    if client is not None or (isinstance(target, str) and "://" in target):
        return True
    if isinstance(target, str) and _LIKE_A_URL.match(target) and not Path(target).exists():
        raise UsageError("The target looks like a server. Start it with http://, or with ./ for a folder.")
    return False


def is_mirror(target: Target) -> bool:
    # As `mirroring.folder.is_mirror`, without the imports of two engines.
    return isinstance(target, str | os.PathLike) and os.path.isfile(Path(target, "mirror.json"))  # noqa: PTH113


def _connect_mirror(address: str, client: Any, connection: Connection | None) -> "Cluster":
    from spsearch.cluster.connect import connect
    from spsearch.cluster.requests import Cluster

    if client is None and "://" not in address:
        raise UsageError("This mirror was made through a client, and has no URL. Open it with client=.")
    return connect(address, connection) if client is None else Cluster(client, address)


@contextmanager
def _locate(
    target: Target, client: Any, connection: Connection | None, *, may_be_pattern: bool = False
) -> Iterator["Location"]:
    """Connect to the target's cluster. The connection is closed only if the block fails."""
    from spsearch.cluster.connect import locate
    from spsearch.cluster.names import index_name, index_names

    location = locate(str(target), client, connection, check=index_names if may_be_pattern else index_name)
    try:
        yield location
    except BaseException:
        location.cluster.close()
        raise


def _attached_settings(text_fields: str | Iterable[str], binary: bool, measure: str | None) -> Settings:
    fields, weights = weighted_fields(listed(text_fields))
    own = measure_named("sp" if measure is None else measure).name
    return Settings(None, fields, binary=binary, weights=weights, measure=own)
