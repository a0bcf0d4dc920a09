"""What one search sees of a mirror."""

from collections.abc import Hashable, Mapping

from spsearch import mirroring
from spsearch.bridge.fallback import Fallback, Reason


class MirrorView:
    """A whole mirror at one version. See `mirroring.Contents` for what its attributes mean."""

    def __init__(self, engine: mirroring.MirrorEngine, contents: mirroring.Contents, measure: str) -> None:
        self.engine = engine
        self.version: Hashable = contents.version
        self.settings, self.documents = contents.settings, contents.documents
        self.uuids: Mapping[str, str] = contents.uuids
        self.extractors: Mapping[str, mirroring.TermExtractor] = contents.extractors
        self.filled, self.searchable = contents.filled, contents.searchable
        self.measure = measure
        """For searches that name none."""
        self.scope = contents.scope

    def confirm(self) -> None:
        """Call this after ranking. The engine moves on with the mirror, and the view does not.

        So the ranking may have used an index or a field that came after the caller's access was checked.
        """
        if self.engine.contents().scope != self.scope:
            raise Fallback("The mirror gained an index or a field during the search.", Reason.NOT_READY)
