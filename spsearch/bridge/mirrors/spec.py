"""Which mirror a worker serves, and how it is opened: one that the bridge makes, or a user's folder."""

import hashlib
import re
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from spsearch.bridge.mirrors.fields import Fields, settings
from spsearch.cluster.names import Location, describe_all
from spsearch.cluster.requests import Cluster
from spsearch.errors import DamagedError, NotFoundError, UsageError
from spsearch.mirroring import MirrorEngine, create
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.folder import Folder, is_mirror
from spsearch.mirroring.ledger import Ledger


@dataclass(frozen=True, slots=True)
class MirrorSpec:
    folder: Folder
    location: Location
    fields: Fields
    measure: str | None
    """For searches that name none. None stands for the mirror's own."""
    is_user_folder: bool = False
    """A user's folder counts against no limit, and is never made or deleted."""

    def open(self) -> MirrorEngine:
        path = Path(self.folder.name)
        try:
            # Opening leaves the stored address alone, which another bridge may spell in another way.
            engine = MirrorEngine(path, lambda _: self.location.cluster)
        except (NotFoundError, DamagedError):
            if self.is_user_folder:
                raise
            return create(path, self.location, settings(self.fields, self.measure or "sp"))
        try:
            if self.is_user_folder:
                self._check_source(engine)
        except BaseException:
            engine.close()
            raise
        return engine

    def _check_source(self, engine: MirrorEngine) -> None:
        """Following another cluster would replace what the folder holds."""
        path, source, location = engine.target, engine.source, self.location
        if (source.name, tuple(engine.settings.spelled_fields)) != (location.name, self.fields):
            raise UsageError(f"{path} now mirrors another index or other fields. Restart the bridge.")
        if source.address == location.cluster.address:
            return
        # One cluster can have many addresses, so an index with a known UUID proves it to be the same.
        with suppress(NotFoundError, DamagedError):
            if {each.uuid for each in describe_all(location)} & set(engine.read(Ledger.uuids).values()):
                return
        raise UsageError(
            f"{path} mirrors {source}, and {location.cluster.address} has none of its indices. Give a "
            f"mirror of this cluster. If the index has moved here, mirror {location} into the folder again."
        )


def for_user_folder(path: Path, cluster: Cluster, measure: str | None) -> MirrorSpec:
    if not is_mirror(path):
        raise UsageError(
            f"{path} is not a mirror. Make it with spsearch mirror, or give another --mirror-folder."
        )
    name, fields = identify(path)
    return MirrorSpec(Folder(path), Location(cluster, name), fields, measure, is_user_folder=True)


def identify(path: Path) -> tuple[str, Fields]:
    """Return the name that a folder mirrors, and its fields."""
    with closing(CopyManager(Folder(path))) as copies:
        return copies.manifest.source.name, tuple(copies.settings.spelled_fields)


def folder_name(name: str, fields: Fields) -> str:
    """Every process gives a mirror the same name, which is how they come to share it."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    return f"{readable or 'all'}-{short_hash(name, *fields)}"


def short_hash(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
