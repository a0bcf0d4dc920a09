"""What is known of a searchable index at one moment: its description, and the state in its companion."""

from dataclasses import dataclass, fields
from typing import Self

from spsearch.cluster.names import Description, Location, describe
from spsearch.errors import NotFoundError, StorageError
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.storage import own_mapping
from spsearch.opensearch.storage.companion import former_state, hidden_state
from spsearch.opensearch.storage.state import State, check_format, companion_of, read_state


@dataclass(frozen=True, slots=True)
class View(Description):
    state: State
    has_state: bool
    """False if the companion is gone. Then `state` is an empty one, for a recount to start from."""

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def companion(self) -> str:
        return companion_of(self.index)

    @property
    def on_primaries(self) -> dict[str, str]:
        """The parameters of a writer's search. Under OpenSearch's segment replication, replicas lag."""
        return {"preference": "_primary"} if self.made_by_opensearch(2, 8) else {}

    @property
    def terms_field(self) -> str:
        """The field with the postings of the vectors' tokens."""
        return own_mapping.usable(self.mapping, own_mapping.VECTOR)

    @property
    def id_field(self) -> str:
        """The field with the ids as doc values, to sort by."""
        return own_mapping.usable(self.mapping, own_mapping.ID)

    @property
    def text_fields(self) -> list[str]:
        """The settings' text fields, less those that the application has yet to map."""
        unmapped = {name for name in self.state.awaited if name not in self.mapping.fields}
        return [name for name in self.settings.text_fields if name not in unmapped]

    @property
    def text_paths(self) -> list[str]:
        """Where in `_source` the text is."""
        if not self.settings.attached:
            return list(self.settings.text_fields)
        return list(dict.fromkeys(path for name in self.text_fields for path in self.mapping.sources(name)))

    @classmethod
    def of(cls, seen: Description, state: State, *, has_state: bool = True) -> Self:
        described = {field.name: getattr(seen, field.name) for field in fields(Description)}
        return cls(**described, state=state, has_state=has_state)


def is_searchable(location: Location) -> bool:
    """Our fields in the mapping are not enough, since they stay there after a detach."""
    try:
        return find_view(describe(location)) is not None
    except NotFoundError:
        return False


def why_unranked(location: Location) -> str | None:
    """Say why an index that is not searchable should be, or return None if it was never meant to be."""
    try:
        described = describe(location)
    except NotFoundError:
        return None
    cause = None if find_view(described) else _cause(location, described)
    return str(cause) if cause else None


def find_view(described: Description) -> View | None:
    if not own_mapping.has_own_fields(described.mapping):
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


def load_view(location: Location) -> View:
    described = describe(location)
    if view := find_view(described):
        return view
    raise _cause(location, described) or StorageError(
        f"spsearch did not create {described.index!r} on {location.cluster.address}, "
        "and is not attached to it. To search it, copy it with spsearch mirror URL FOLDER --text-field FIELD "
        "and use that folder, or run spsearch attach. For a new index, choose another name."
    )


def _cause(location: Location, described: Description) -> StorageError | None:
    if OWN_FIELD in described.mapping.raw.get("_meta", {}):
        if own_mapping.has_own_fields(described.mapping) or not described.cluster.is_secured():
            return None
        return StorageError(
            f"Your role hides the field {OWN_FIELD} of {described.index}, which holds the term vectors. "
            "Use a role that may read it."
        )
    if former_state(location, described.index):
        or_hidden = f", or else your role hides the field {OWN_FIELD}" * described.cluster.is_secured()
        return StorageError(
            f"{location.name} was attached, but now leads to a new index, {described.index}, which is not "
            f"attached{or_hidden}. Run spsearch sync, which attaches the new index."
        )
    return hidden_state(described.cluster, described.index)
