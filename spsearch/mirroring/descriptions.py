"""What a copy stores of each index's mapping and settings, so that no reader need ask the cluster."""

from collections.abc import Collection

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.mirroring.extraction import TermExtractor, usually_dropped
from spsearch.mirroring.ledger import Ledger


def to_json(extractor: TermExtractor) -> Json:
    description = extractor.description
    return {
        "index": description.index,
        "mappings": description.mapping.raw,
        "options": description.options,
        "filter": description.alias_filter,
        "routing": description.alias_routing,
        "kept_for_signals": extractor.kept_for_signals,
    }


def from_json(stored: Json, cluster: Cluster) -> Description:
    index, mapping = stored["index"], Mapping(stored["index"], stored["mappings"])
    return Description(
        cluster, index, mapping, stored["options"], stored["filter"], alias_routing=stored["routing"]
    )


def lacking(ledger: Ledger, fields: Collection[str]) -> list[str]:
    """Return the fields that the copy has left out of the documents of some index."""
    settings, found = ledger.engine.settings, set[str]()
    for stored in ledger.descriptions().values() if fields else ():
        if stored is None:
            return sorted(set(fields))
        dropped = usually_dropped(Mapping(stored["index"], stored["mappings"]), settings, fields)
        found |= set(dropped) - set(stored["kept_for_signals"])
    return sorted(found)
