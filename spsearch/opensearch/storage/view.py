"""One look at an index that is searchable by Sp: its description, and the state in its companion."""

from dataclasses import dataclass
from typing import Self

from spsearch.cluster.mapping import Mapping
from spsearch.cluster.names import Description, Location, describe
from spsearch.errors import NotFoundError, StorageError
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.storage.state import State, check_format, companion_of, read_state


@dataclass(frozen=True, slots=True)
class View(Description):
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
        return cls(seen.cluster, seen.index, seen.mapping, seen.options, seen.alias_filter, state, has_state)


def has_own_fields(mapping: Mapping) -> bool:
    return mapping.fields.get(f"{OWN_FIELD}.vector.bytes", {}).get("type") == "binary"


def is_searchable(location: Location) -> bool:
    """Our fields in the mapping are not enough, since they stay there after a detach."""
    try:
        return find_view(describe(location)) is not None
    except NotFoundError:
        return False


def find_view(described: Description) -> View | None:
    if not has_own_fields(described.mapping):
        return None
    cluster, index = described.cluster, described.index
    meta = described.mapping.raw.get("_meta", {}).get(OWN_FIELD)
    if meta:
        check_format(meta, index)
    found = read_state(cluster, index)
    if found and found[0].origin == (meta["origin"] if meta else None):
        return View.of(described, found[0])
    if not meta:
        return None
    return View.of(
        described, State(Settings.from_json(meta["settings"]), meta["origin"], dirty=True), has_state=False
    )


def look(location: Location) -> View:
    described = describe(location)
    if view := find_view(described):
        return view
    raise StorageError(
        f"spsearch did not create {described.index!r} on {location.cluster.address}, "
        "and is not attached to it. Choose another name, or make it searchable with spsearch attach."
    )
