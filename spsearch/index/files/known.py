"""What an index already holds from the paths that are being read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from spsearch.index.files.paths import alias_mark
from spsearch.model.origins import Origin, Origins


@dataclass(slots=True)
class KnownFile:
    """The documents of one file. Those that it has since lost have an older stamp."""

    counts: dict[str, int] = field(default_factory=dict)
    """By stamp, how many are in the index."""
    totals: dict[str, int] = field(default_factory=dict)
    """By stamp, how many the file gave."""
    depth: int = -1
    id: str = ""
    """A document's id, as it was read through the outermost folder in which the file was found."""
    aliases: set[str] = field(default_factory=set)

    def is_whole(self, stamp: str) -> bool:
        """Whether every document of the file, as it is now, is in the index."""
        return self.counts.get(stamp, 0) == self.totals.get(stamp)


def known_files(origins: Origins, roots: Iterable[str]) -> dict[str, KnownFile]:
    files: dict[str, KnownFile] = {}
    for id, origin in under(origins, roots):
        known = files.get(origin.file) or files.setdefault(origin.file, KnownFile())
        known.counts[origin.stamp] = known.counts.get(origin.stamp, 0) + 1
        if origin.total:
            known.totals[origin.stamp] = origin.total
        if origin.depth > known.depth:
            known.depth, known.id = origin.depth, id
        if "@" in id and alias_mark(origin.file) in id:
            known.aliases.add(id)
    return files


def under(origins: Origins, roots: Iterable[str]) -> Iterator[tuple[str, Origin]]:
    """Yield each document of these paths once, though one path may lie inside another."""
    given = set(roots)
    for root in sorted(given):
        if given.isdisjoint(map(str, PurePosixPath(root).parents)):
            yield from origins.at(root)
