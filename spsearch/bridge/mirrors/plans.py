"""The two kinds of mirror that a bridge serves: those that it makes for itself, and a user's folder."""

import hashlib
import re
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from spsearch import mirroring
from spsearch.bridge.mirrors.fields import Fields, settings
from spsearch.bridge.mirrors.worker import Plan
from spsearch.cluster.names import Location, describe_all
from spsearch.cluster.requests import Cluster
from spsearch.errors import DamagedError, NotFoundError, UsageError
from spsearch.mirroring.folder import Folder


def digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def folder_name(name: str, fields: Fields) -> str:
    """Every process gives a mirror the same name, which is how they come to share it."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    return f"{readable or 'all'}-{digest(name, *fields)}"


def identify(path: Path, cluster: Cluster) -> tuple[str, Fields]:
    """Return the name that a folder mirrors, and its fields."""
    with closing(mirroring.open(path, cluster=cluster)) as engine:
        return engine.source.name, tuple(engine.settings.spelled_fields)


def automatic(
    data: Path, location: Location, fields: Fields, measure: str, check_disk: Callable[[], None]
) -> Plan:
    path = data / folder_name(location.name, fields)

    def open() -> mirroring.MirrorEngine:
        # Opening leaves the stored address alone, which another bridge may spell in another way.
        with suppress(NotFoundError, DamagedError):
            return mirroring.open(path, cluster=location.cluster)
        return mirroring.create(path, location, settings(fields, measure))

    return Plan(Folder(path), location.name, fields, open, measure, check_disk)


def of_user(path: Path, cluster: Cluster, measure: str | None) -> Plan:
    if not mirroring.is_mirror(path):
        raise UsageError(
            f"{path} is not a mirror. Make it with spsearch mirror, or give another --mirror-folder."
        )
    name, fields = identify(path, cluster)

    def open() -> mirroring.MirrorEngine:
        if identify(path, cluster) != (name, fields):
            raise UsageError(f"{path} now mirrors another index or other fields. Restart the bridge.")
        engine = mirroring.open(path, cluster=cluster)
        try:
            _check_cluster(engine)
        except BaseException:
            engine.close()
            raise
        return engine

    return Plan(Folder(path), name, fields, open, measure, None)


def _check_cluster(engine: mirroring.MirrorEngine) -> None:
    """Following another cluster would replace what the folder holds.

    One cluster can have many addresses, so an index with a known UUID proves it to be the same.
    """
    source, location = engine.source, engine.location
    if source.address == location.cluster.address:
        return
    with suppress(NotFoundError, DamagedError):
        if {each.uuid for each in describe_all(location)} & set(engine.indices.values()):
            return
    raise UsageError(
        f"{engine.target} mirrors {source}, and {location.cluster.address} has none of its indices. Give a "
        f"mirror of this cluster. If the index has moved here, mirror {location} into the folder again."
    )
