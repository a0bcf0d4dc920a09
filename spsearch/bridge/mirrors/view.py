"""What a search sees of a mirror. It comes from the folder alone, so every process finds the same."""

from collections.abc import Hashable

from spsearch.bridge.fallback import Fallback, Reason
from spsearch.mirroring import MirrorEngine, TermExtractor, descriptions
from spsearch.mirroring.ledger import CopyState, Ledger


class MirrorView:
    """A mirror at one version."""

    def __init__(self, engine: MirrorEngine, ledger: Ledger, state: CopyState, measure: str | None) -> None:
        """`state` was read first, so the rest is at least as new as the version."""
        self.engine, self.settings, self.documents = engine, ledger.engine.settings, ledger.count()
        self.version, self.scope = (ledger, state), _scope(ledger, state)
        self.searchable, self.mismatch = state.searchable, state.mismatch
        self.measure = measure or self.settings.measure
        """For searches that name none."""
        self.uuids = ledger.uuids()
        self.extractors = {
            index: TermExtractor(descriptions.from_json(stored, engine.location.cluster), self.settings)
            for index, stored in ledger.descriptions().items()
            if stored
        }
        """How each concrete index is counted. One that only an earlier release has synced is missing."""
        filled = ledger.filled()
        if state.fields_unknown:
            filled |= {(index, field) for index, each in self.extractors.items() for field in each.counted}
        self.filled = frozenset(filled)
        """Each index and text field in which the mirror may hold a term. It never lacks one that has any."""
        self.lacks_signals = bool(descriptions.lacking(ledger, self.settings.signal_fields))
        """Whether it has yet to be copied again for a field that the learned measure reads."""
        self.can_rank = bool(self.uuids) and self.uuids.keys() <= self.extractors.keys() and not self.mismatch

    def confirm(self) -> None:
        """Call this after ranking. The engine moves on with the mirror, and the view does not.

        So the ranking may have used an index or a field that came after the caller's access was checked.
        """
        if self.engine.read(lambda ledger: _scope(ledger, ledger.state())) != self.scope:
            raise Fallback("The mirror gained an index or a field during the search.", Reason.NOT_READY)


def read_view(engine: MirrorEngine, measure: str | None, known: MirrorView | None) -> MirrorView:
    """Return the mirror as it is now, whichever process changed it. If it is `known`, that is one query."""

    def read(ledger: Ledger) -> MirrorView:
        state = ledger.state()
        if known and known.version == (ledger, state):
            return known
        return MirrorView(engine, ledger, state, measure)

    return engine.read(read)


def _scope(ledger: Ledger, state: CopyState) -> Hashable:
    """Return what differs once a search could rank by an index or a field that it could not before."""
    return ledger, state.revision, state.fields_unknown, ledger.engine.settings.signal_fields
