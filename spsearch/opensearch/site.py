"""One look at an index on the cluster: what its name leads to, how it is mapped, and its state."""

from dataclasses import dataclass
from typing import Self

from spsearch.errors import NotFoundError, StorageError, UsageError
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.link import Json, Link, Location
from spsearch.opensearch.mapping import Mapping
from spsearch.opensearch.state import State, check_format, companion_of, read_state


@dataclass(frozen=True, slots=True)
class Description:
    """Any index, whether or not spsearch knows it."""

    link: Link
    index: str
    """The concrete index, behind any alias."""
    mapping: Mapping
    options: Json
    """The server's settings under `index`."""
    alias_filter: Json | None

    @property
    def shards(self) -> int:
        return int(self.options["number_of_shards"])

    @property
    def is_opensearch_3(self) -> bool:
        """Whether OpenSearch 3 or later made it. Its versions are numbered from 2**27, a million a major."""
        return int(self.options.get("version", {}).get("created", 0)) >= 2**27 + 3_000_000


@dataclass(frozen=True, slots=True)
class Site(Description):
    """An index that is searchable by Sp."""

    state: State
    has_state: bool
    """False if the companion is gone, so that `state` is what a recount would start from."""

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def companion(self) -> str:
        return companion_of(self.index)

    @property
    def text_paths(self) -> list[str]:
        """Where in `_source` the text is."""
        if not self.settings.attached:
            return list(self.settings.text_fields)
        return list(
            dict.fromkeys(p for name in self.settings.text_fields for p in self.mapping.sources(name))
        )

    @classmethod
    def of(cls, seen: Description, state: State, *, has_state: bool = True) -> Self:
        return cls(seen.link, seen.index, seen.mapping, seen.options, seen.alias_filter, state, has_state)


def describe(location: Location) -> Description:
    found = location.link.request("GET", f"/{location.name}", allow=[404])
    if not found:
        raise NotFoundError(
            f"There is no index {location.name!r} on {location.link.address}. "
            "Check the name, or make it with spsearch index."
        )
    if not all(isinstance(entry, dict) and "mappings" in entry for entry in found.values()):
        raise UsageError(f"{location} does not answer as an index. Check the URL.")
    index, entry = next(iter(found.items()))
    if len(found) > 1 or entry.get("data_stream"):
        raise UsageError(
            f"{location.name!r} stands for several indices or a data stream "
            f"({', '.join(sorted(found)):.200}), and Sp counts terms in one. Name one index, or its alias."
        )
    alias_filter = entry["aliases"].get(location.name, {}).get("filter")
    mapping = Mapping(index, entry["mappings"])
    return Description(location.link, index, mapping, entry["settings"]["index"], alias_filter)


def find_site(described: Description) -> Site | None:
    if not described.mapping.has_own_fields:
        return None
    link, index = described.link, described.index
    meta = described.mapping.raw.get("_meta", {}).get(OWN_FIELD)
    if meta:
        check_format(meta, index)
    found = read_state(link, index)
    if found and found[0].origin == (meta["origin"] if meta else None):
        return Site.of(described, found[0])
    if not meta:
        return None
    return Site.of(
        described, State(Settings.from_json(meta["settings"]), meta["origin"], dirty=True), has_state=False
    )


def look(location: Location) -> Site:
    described = describe(location)
    if site := find_site(described):
        return site
    raise StorageError(
        f"spsearch did not create {described.index!r} on {location.link.address}, and is not attached to it. "
        "Choose another name, or make it searchable with spsearch attach."
    )
