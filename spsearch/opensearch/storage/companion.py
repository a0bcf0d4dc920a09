"""The companion: the hidden index that holds another index's histograms and state."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from spsearch.cluster.bulk import version_of
from spsearch.cluster.names import Location
from spsearch.cluster.requests import Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import ServerError, StorageError
from spsearch.opensearch.storage.resources import template
from spsearch.opensearch.storage.state import State, companion_of

STATE_ID = "STATE"  # No token has a capital letter.
# How OpenSearch refuses replicas that its zones cannot share evenly, under awareness.balance.
_ZONES = re.compile(r"multiple of total awareness attributes \[(\d+)\]")


class Attachment(NamedTuple):
    owner: str
    state: State


@dataclass(frozen=True, slots=True)
class Companion:
    cluster: Cluster
    owner: str
    """The index whose histograms it holds. Neither of them need exist."""

    @classmethod
    def by_alias(cls, location: Location) -> Self:
        """Return the companion of the index that an application's alias last led to.

        For the alias `news`, we give that companion the alias `spsearch.news.spsearch`.
        """
        return cls(location.cluster, f"{location.name}.spsearch")

    @property
    def name(self) -> str:
        return companion_of(self.owner)

    @property
    def state_path(self) -> str:
        return f"/{self}/_doc/{STATE_ID}"

    def __str__(self) -> str:
        return self.name

    def with_patience(self, seconds: float) -> Self:
        return replace(self, cluster=self.cluster.with_patience(seconds))

    def exists(self) -> bool:
        """Raise if an index that is not ours has its name."""
        found = self.cluster.request("GET", f"/{self}/_mapping", allow=[404])
        ours = template("histograms")["mappings"]["_meta"]
        if found and found.get(self.name, {}).get("mappings", {}).get("_meta") != ours:
            raise StorageError(
                f"The histograms of {self.owner} belong in {self}, an index that spsearch did not create. "
                "Rename it, or choose another name."
            )
        return bool(found)

    def create(self, state: State) -> bool:
        """Make it empty and return True, unless it exists with compatible settings."""
        exists = self.exists()
        if exists and (found := self.read_state()):
            if found[0].origin == state.origin and found[0].settings.counts_like(state.settings):
                return False
            self.drop()
            exists = False
        if not exists:
            try:
                create_index(self.cluster, self.name, template("histograms"))
            except ServerError as refusal:
                if refusal.status != 400 or not self.exists():  # Another process may have been first.
                    raise
        made = self.cluster.request("PUT", f"/{self}/_create/{STATE_ID}", state.to_json(), allow=[409])
        if hidden := self.hidden_state_error():
            raise hidden
        return bool(made)

    def drop(self) -> None:
        self.cluster.request("DELETE", f"/{self}", allow=[404])

    def read_state(self) -> tuple[State, Json] | None:
        """Return the state, and the parameters that make a write conditional on this version of it."""
        found = self.cluster.request("GET", self.state_path, allow=[404])
        return (State.from_json(found["_source"], self.owner), version_of(found)) if found else None

    def write_state(self, state: State, version: Json) -> Json | None:
        """Replace that version of the state, and return the new version, or None on a conflict."""
        reply = self.cluster.request("PUT", self.state_path, state.to_json(), version, allow=[409])
        return version_of(reply) if reply else None

    def attachment(self) -> Attachment | None:
        """Return the index that it was made for and how, if that was attached and the caller may see it."""
        found = self.cluster.request("GET", self.state_path, allow=[400, 403, 404])
        if "totals" not in found.get("_source", ()):
            return None
        owner = found["_index"].removeprefix(companion_of(""))
        state = State.from_json(found["_source"], owner)
        return Attachment(owner, state) if state.settings.attached else None

    def hidden_state_error(self) -> StorageError | None:
        """Return the error to raise if it exists, but the caller's role hides its state."""
        if self.cluster.is_secured() and self.cluster.probe("GET", self.state_path).get("found") is False:
            return StorageError(
                f"{self} shows you no state, which happens when your role's document rule also covers it. "
                f"Grant {self} in an entry of its own, with no document rule."
            )
        return None


def former_attachment(location: Location, index: str) -> Attachment | None:
    """Return the attachment of an index of this name, or else of the one that the alias last led to."""
    return Companion(location.cluster, index).attachment() or Companion.by_alias(location).attachment()


def create_index(cluster: Cluster, name: str, definition: Json) -> None:
    """Create an index of ours, with a copy in each zone where the cluster insists on that."""
    try:
        cluster.request("PUT", f"/{name}", definition)
    except ServerError as refusal:
        if not (zones := _ZONES.search(str(refusal))):
            raise
        settings = definition["settings"] | {"auto_expand_replicas": f"0-{int(zones[1]) - 1}"}
        cluster.request("PUT", f"/{name}", definition | {"settings": settings})
