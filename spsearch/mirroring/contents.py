"""What a mirror holds at one version. It comes from the folder alone, so every process finds the same."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from spsearch.cluster.mapping import Mapping as IndexMapping
from spsearch.cluster.names import Description
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.mirroring.extraction import TermExtractor, usually_dropped
from spsearch.mirroring.ledger import Ledger, State
from spsearch.model.settings import Settings


@dataclass(frozen=True, eq=False)
class Contents:
    version: Hashable
    """Differs after any change to the mirror."""
    scope: Hashable
    """Differs once a search could rank by an index or a field that it could not before."""
    settings: Settings
    documents: int
    uuids: Mapping[str, str]
    """Of each concrete index that is held whole."""
    extractors: Mapping[str, TermExtractor]
    """How each concrete index is counted. One that only an earlier release has synced is missing."""
    filled: frozenset[tuple[str, str]]
    """Each index and text field in which the mirror may hold a term. It never lacks one that has any."""
    searchable: bool
    """Whether the cluster finds any of those terms. It does not if they are masked for the mirror's user."""
    lacks_signals: bool
    """Whether it has yet to be copied again for a field that the learned measure reads."""
    mismatch: str | None


def read(ledger: Ledger, state: State, copy: Hashable, cluster: Cluster) -> Contents:
    """`copy` identifies the ledger. `state` is read first, so the rest is at least as new as the version."""
    settings, shards, descriptions = ledger.engine.settings, ledger.shards(), ledger.descriptions()
    names = {shard.edition: shard.name for shard in shards}
    extractors = {
        name: TermExtractor(_described(descriptions[edition], cluster), settings)
        for edition, name in names.items()
        if edition in descriptions
    }
    by_key = {shard.key: shard.name for shard in shards}
    filled = {(by_key[key], field) for key, field in ledger.filled() if key in by_key}
    if state.fields_unknown:
        filled |= {(name, field) for name, each in extractors.items() for field in each.counted}
    return Contents(
        (copy, state),
        (copy, state.revision, state.fields_unknown, settings.signal_fields),
        settings,
        ledger.count(),
        {shard.name: shard.uuid for shard in shards if shard.whole},
        extractors,
        frozenset(filled),
        state.searchable,
        bool(lacking(ledger, settings.signal_fields)),
        state.mismatch,
    )


def lacking(ledger: Ledger, fields: tuple[str, ...]) -> list[str]:
    """Return the fields that the copy has left out of the documents of some index."""
    descriptions, found = ledger.descriptions() if fields else {}, set[str]()
    for edition in {shard.edition for shard in ledger.shards()}:
        if stored := descriptions.get(edition):
            mapping = IndexMapping(stored["index"], stored["mappings"])
            found |= {*usually_dropped(mapping, ledger.engine.settings, fields)} - {
                *stored["kept_for_signals"]
            }
        else:
            found |= {*fields}
    return sorted(found)


def to_json(extractor: TermExtractor) -> Json:
    """Return what a copy stores of an index, so that a process can read it without asking the cluster."""
    described = extractor.described
    return {
        "index": described.index,
        "mappings": described.mapping.raw,
        "options": described.options,
        "filter": described.alias_filter,
        "routing": described.alias_routing,
        "kept_for_signals": extractor.kept_for_signals,
    }


def _described(stored: Json, cluster: Cluster) -> Description:
    index, mapping = stored["index"], IndexMapping(stored["index"], stored["mappings"])
    return Description(
        cluster, index, mapping, stored["options"], stored["filter"], alias_routing=stored["routing"]
    )
