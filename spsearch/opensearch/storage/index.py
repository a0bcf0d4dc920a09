"""A created or attached index as it was at one moment: its description, and its companion's state."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

from spsearch.analysis import analyzer_of, combine_fields, document_vector
from spsearch.cluster import termvectors
from spsearch.cluster.names import Description, Location, describe
from spsearch.cluster.requests import WRITE_PATIENCE
from spsearch.cluster.wire import Json
from spsearch.errors import NotFoundError, StorageError
from spsearch.model.documents import Document, TermVector
from spsearch.model.settings import OWN_FIELD, Settings
from spsearch.opensearch.storage import own_mapping
from spsearch.opensearch.storage.companion import Companion, former_attachment
from spsearch.opensearch.storage.state import State, check_format


@dataclass(frozen=True)
class ServerIndex(Description):
    state: State
    has_state: bool
    """False if the companion is gone. Then `state` is an empty one, for a recount to start from."""

    @property
    def name(self) -> str:
        return self.index

    @property
    def location(self) -> Location:
        """By its own name, so that an alias that moves is not followed."""
        return Location(self.cluster, self.index)

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def companion(self) -> Companion:
        return Companion(self.cluster, self.index)

    @property
    def on_primaries(self) -> dict[str, str]:
        """The parameters of a writer's search. Under OpenSearch's segment replication, replicas lag."""
        return {"preference": "_primary"} if self.made_by_opensearch(2, 8) else {}

    @property
    def terms_field(self) -> str:
        """The field with the postings of the vectors' tokens."""
        return own_mapping.usable_name(self.mapping, own_mapping.VECTOR)

    @property
    def id_field(self) -> str:
        """The field with the ids as doc values, to sort by."""
        return own_mapping.usable_name(self.mapping, own_mapping.ID)

    @property
    def text_fields(self) -> list[str]:
        """The settings' text fields, less those that the application has yet to map."""
        unmapped = {name for name in self.state.awaited if name not in self.mapping.fields}
        return [name for name in self.settings.text_fields if name not in unmapped]

    @cached_property
    def text_paths(self) -> list[str]:
        """Where in `_source` the text is."""
        if not self.settings.attached:
            return list(self.settings.text_fields)
        return list(
            dict.fromkeys(path for name in self.text_fields for path in self.mapping.text_source_paths(name))
        )

    def for_writing(self) -> Self:
        """Return the same index, with requests that wait for a node that restarts."""
        return replace(self, cluster=self.cluster.with_patience(WRITE_PATIENCE))

    def search(self, body: Json) -> Json:
        """Return the reply's `hits`, past any search pipeline. Unlike a `Searcher`, this does not redact."""
        return dict(self.cluster.search(self.index, body, self.no_pipeline)["hits"])

    def count(self, query: Json) -> int:
        return self.cluster.count(self.index, query, self.no_pipeline)

    def search_primaries(self, body: Json) -> Json:
        """Search past replicas, caches and search pipelines, as a writer must."""
        params = {"request_cache": "false", **self.on_primaries, **self.no_pipeline}
        return self.cluster.search(self.index, body, params)

    def put(self, what: str, body: Json, allow: Collection[int] = ()) -> Json:
        """Change the `_mapping` or the `_settings`."""
        return self.cluster.request("PUT", f"/{self.index}/{what}", body, allow=allow)

    def refresh(self) -> None:
        self.cluster.refresh(self.index)

    def disk_bytes(self, *, with_companion: bool) -> int:
        names = f"{self.index},{self.companion}" if with_companion else self.index
        primaries = self.cluster.request("GET", f"/{names}/_stats/store")["_all"]["primaries"]
        return int(primaries.get("store", {}).get("size_in_bytes", 0))

    def count_terms(self, documents: Sequence[Document]) -> list[TermVector]:
        """Count in the client, or on the server where an attached field's analyzer applies."""
        if not self.settings.attached:
            return [document_vector(document, self.settings) for document in documents]
        found = termvectors.analyze(self, documents, self.text_fields)
        return [combine_fields(each, self.settings) for each in found]

    def analyze(self, texts: Sequence[str]) -> list[TermVector]:
        """Count by the first indexed text field's analyzer. A text is in no field, so it gets no weight."""
        if analyzer := analyzer_of(self.settings):
            return [analyzer.vector([text]) for text in texts]
        field = next(filter(self.mapping.has_terms, self.text_fields), self.settings.text_fields[0])
        path = self.mapping.source_paths(field)[0]
        found = termvectors.analyze(self, [{path: text} for text in texts], [field])
        return [combine_fields(each, replace(self.settings, weights=())) for each in found]

    @classmethod
    def of(cls, described: Description, state: State, *, has_state: bool = True) -> Self:
        values = {field.name: getattr(described, field.name) for field in fields(Description)}
        return cls(**values, state=state, has_state=has_state)


def is_searchable(location: Location) -> bool:
    """Our fields in the mapping are not enough, since they stay there after a detach."""
    try:
        return find_index(describe(location)) is not None
    except NotFoundError:
        return False


def why_unranked(location: Location) -> str | None:
    """Say why an index that is not searchable should be, or return None if it was never meant to be."""
    try:
        described = describe(location)
    except NotFoundError:
        return None
    problem = None if find_index(described) else _known_problem(location, described)
    return str(problem) if problem else None


def find_index(described: Description) -> ServerIndex | None:
    """Return None unless spsearch created the index, or is attached to it."""
    if not own_mapping.has_own_fields(described.mapping):
        return None
    meta = described.mapping.raw.get("_meta", {}).get(OWN_FIELD)
    if meta:
        check_format(meta, described.index)
    found = Companion(described.cluster, described.index).read_state()
    if found and found[0].origin == (meta["origin"] if meta else None):
        return ServerIndex.of(described, found[0])
    if not meta:
        return None
    empty = State(Settings.from_json(meta["settings"]), meta["origin"], dirty=True)
    return ServerIndex.of(described, empty, has_state=False)


def load_index(location: Location) -> ServerIndex:
    described = describe(location)
    if index := find_index(described):
        return index
    raise _known_problem(location, described) or StorageError(
        f"spsearch did not create {described.index!r} on {location.cluster.address}, "
        "and is not attached to it. To search it, copy it with spsearch mirror URL FOLDER --text-field FIELD "
        "and use that folder, or run spsearch attach. For a new index, choose another name."
    )


def _known_problem(location: Location, described: Description) -> StorageError | None:
    """Explain why an index that was created or attached cannot be searched now."""
    if OWN_FIELD in described.mapping.raw.get("_meta", {}):
        if own_mapping.has_own_fields(described.mapping) or not described.cluster.is_secured():
            return None
        return StorageError(
            f"Your role hides the field {OWN_FIELD} of {described.index}, which holds the term vectors. "
            "Use a role that may read it."
        )
    if former_attachment(location, described.index):
        or_hidden = f", or else your role hides the field {OWN_FIELD}" * described.cluster.is_secured()
        return StorageError(
            f"{location.name} was attached, but now leads to a new index, {described.index}, which is not "
            f"attached{or_hidden}. Run spsearch sync, which attaches the new index."
        )
    return Companion(described.cluster, described.index).hidden_state_error()
