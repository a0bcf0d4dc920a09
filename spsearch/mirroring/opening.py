"""Makes and opens mirrors."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from spsearch.cluster.names import Location, describe_all, index_names
from spsearch.cluster.requests import Cluster
from spsearch.errors import DamagedError, NotFoundError, UsageError
from spsearch.mirroring import locks
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.extraction import TermExtractor, check_fields
from spsearch.mirroring.folder import Folder, Pointer, Source, is_mirror
from spsearch.mirroring.ledger import Ledger
from spsearch.model.settings import Settings


def create(path: Path, location: Location, settings: Settings, *, owns_cluster: bool = False) -> MirrorEngine:
    """Make an empty mirror, or open the one that is there if it follows the same name in the same way."""
    folder, source = Folder(path), Source(location.cluster.address, index_names(location.name))
    while not (found := _existing(folder)):
        check_fields([TermExtractor(each, settings) for each in describe_all(location)], settings)
        if not is_mirror(path):
            folder.make()
        with locks.syncing(folder):
            if not _existing(folder):
                folder.save_settings(kept := folder.saved_settings() or settings)
                with folder.drafting(1) as draft:
                    Ledger.create(draft, kept)
                folder.write(Pointer.new(source))
    had, was = found
    asked = replace(settings, strip_markup=was.strip_markup, analysis_version=was.analysis_version)
    if had.name != source.name or not was.counts_like(asked):
        options = [*was.spelled_fields, was.analyzer, "binary" * was.binary, "no text" * (not was.keep_text)]
        raise UsageError(
            f"{folder.name} mirrors {had} ({', '.join(filter(None, options))}). "
            "Repeat those, or give another folder."
        )
    if had != source:  # The cluster has another address. Its indices' UUIDs tell whether it is the same one.
        describe_all(location)
        with locks.syncing(folder):
            folder.write(Pointer.new(source, folder.read().copy))
    return MirrorEngine(path, (lambda _: location.cluster) if owns_cluster else location.cluster)


def open(path: Path, *, cluster: Cluster | Callable[[Source], Cluster]) -> MirrorEngine:
    """This sends no request."""
    return MirrorEngine(path, cluster)


def _existing(folder: Folder) -> tuple[Source, Settings] | None:
    """Return None if there is no mirror, or one too damaged to say what it follows and how."""
    if is_mirror(folder.path):
        with suppress(NotFoundError, DamagedError), closing(CopyManager(folder)) as copies:
            return copies.pointer.source, copies.settings
    return None
