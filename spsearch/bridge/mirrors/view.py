"""What one search sees of a mirror."""

from dataclasses import dataclass

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.mirroring import Contents, MirrorEngine


@dataclass(frozen=True, eq=False)
class MirrorView(Contents):
    """A whole mirror at one version."""

    engine: MirrorEngine
    measure: str
    """For searches that name none."""

    def confirm(self) -> None:
        """Call this after ranking. The engine moves on with the mirror, and the view does not.

        So the ranking may have used an index or a field that came after the caller's access was checked.
        """
        if self.engine.contents().scope != self.scope:
            raise Fallback("The mirror gained an index or a field during the search.", Reason.NOT_READY)
