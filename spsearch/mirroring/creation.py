"""Makes a mirror, or repairs the folder of one."""

from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from spsearch.cluster.names import Location, describe_all, index_names
from spsearch.errors import DamagedError, NotFoundError, UsageError
from spsearch.mirroring import locks
from spsearch.mirroring.copies import CopyManager
from spsearch.mirroring.engine import MirrorEngine
from spsearch.mirroring.extraction import checked_extractors
from spsearch.mirroring.folder import Folder, Manifest, Source, is_mirror
from spsearch.mirroring.ledger import Ledger
from spsearch.model.settings import Settings


def create(path: Path, location: Location, settings: Settings) -> MirrorEngine:
    """Make an empty mirror, or open the one that is there if it follows the same name in the same way.

    Closing the mirror closes the location's cluster.
    """
    folder, source = Folder(path), Source(location.cluster.address, index_names(location.name))
    while not (found := _existing(folder)):
        checked_extractors(location, settings)
        if not is_mirror(path):
            folder.make()
        with locks.syncing(folder):
            if not _existing(folder):
                folder.save_settings(kept := folder.saved_settings() or settings)
                with folder.drafting(1) as draft:
                    Ledger.create(draft, kept)
                folder.write_manifest(Manifest(source, 1))
    old_source, old = found
    asked = replace(settings, strip_markup=old.strip_markup, analysis_version=old.analysis_version)
    if old_source.name != source.name or not old.counts_like(asked):
        options = [*old.spelled_fields, old.analyzer, "binary" * old.binary, "no text" * (not old.keep_text)]
        raise UsageError(
            f"{folder.name} mirrors {old_source} ({', '.join(filter(None, options))}). "
            "Repeat those, or give another folder."
        )
    if old_source != source:  # The cluster has another address. Its indices' UUIDs tell if it is the same.
        describe_all(location)
        with locks.syncing(folder):
            folder.write_manifest(Manifest(source, folder.read_manifest().copy))
    return MirrorEngine(path, lambda _: location.cluster)


def _existing(folder: Folder) -> tuple[Source, Settings] | None:
    """Return None if there is no mirror, or one too damaged to say what it follows and how."""
    if is_mirror(folder.path):
        with suppress(NotFoundError, DamagedError), closing(CopyManager(folder)) as copies:
            return copies.manifest.source, copies.settings
    return None
