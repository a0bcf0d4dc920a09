"""The state document in the companion index: the collection's totals, and who is writing."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from spsearch.cluster.bulk import version_of
from spsearch.cluster.requests import READ_PATIENCE, Cluster
from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.settings import Settings
from spsearch.opensearch.storage.resources import template

FORMAT = 2
"""The newest. An index is stored in the earliest one that holds its settings."""
STATE_ID = "STATE"  # No token has a capital letter.
_SILENCE = 60.0  # Seconds without a heartbeat after which a reader warns. It allows for unequal clocks.


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over the documents that the histograms count."""

    documents: int = 0
    occurrences: int = 0
    checksum: int = 0


@dataclass(frozen=True, slots=True)
class State:
    settings: Settings
    origin: str | None = None
    """Matches the `_meta` of an index that spsearch created, and of no later one with the same name."""
    allow_pipeline: bool = False
    totals: Totals = Totals()
    generation: str = ""
    """Changes whenever a histogram does."""
    dirty: bool = False
    """Set before a write and cleared after it, so a crash leaves it set."""
    writer: str | None = None
    heartbeat: float = 0.0
    marks: dict[str, int] = field(default_factory=dict)
    """For each shard, the sequence number up to which the documents' vectors are known to be current."""

    @property
    def abandoned(self) -> bool:
        return self.dirty and (self.writer is None or time.time() - self.heartbeat > _SILENCE)

    def to_json(self) -> Json:
        return {"format": self.settings.format, **asdict(self), "settings": self.settings.to_json()}

    @classmethod
    def from_json(cls, stored: Json, index: str) -> Self:
        check_format(stored, index)
        values: dict[str, Any] = {name: stored[name] for name in cls.__slots__}
        values |= {"settings": Settings.from_json(stored["settings"]), "totals": Totals(**stored["totals"])}
        return cls(**values)


def check_format(stored: Json, index: str) -> None:
    if stored.get("format") not in range(1, FORMAT + 1):
        raise StorageError(
            f"{index} is stored in format {stored.get('format')}, and this release reads up to {FORMAT}. "
            "Upgrade spsearch."
        )


def companion_of(index: str) -> str:
    # A prefix, so that the user's templates and aliases for news* do not take it in.
    return f"spsearch.{index}"


def read_state(cluster: Cluster, index: str, patience: float = READ_PATIENCE) -> tuple[State, Json] | None:
    """Return the state, and the parameters that make a write conditional on this version of it."""
    found = cluster.request("GET", f"/{companion_of(index)}/_doc/{STATE_ID}", allow=[404], patience=patience)
    return (State.from_json(found["_source"], index), version_of(found)) if found else None


def has_companion(cluster: Cluster, index: str) -> bool:
    """Refuse an index that has the companion's name and is somebody else's."""
    name = companion_of(index)
    found = cluster.request("GET", f"/{name}/_mapping", allow=[404])
    if (
        found
        and found.get(name, {}).get("mappings", {}).get("_meta")
        != template("histograms")["mappings"]["_meta"]
    ):
        raise StorageError(
            f"The histograms of {index} belong in {name}, an index that spsearch did not create. "
            "Rename it, or choose another name."
        )
    return bool(found)


def make_companion(cluster: Cluster, index: str, state: State) -> None:
    """Start the histograms afresh, unless another process just did. A former index's are replaced."""
    name = companion_of(index)
    exists = has_companion(cluster, index)
    if exists and (found := read_state(cluster, index)):
        if found[0].origin == state.origin and found[0].settings.counts_like(state.settings):
            return
        cluster.request("DELETE", f"/{name}", allow=[404])
    if not cluster.request("PUT", f"/{name}", template("histograms"), allow=[400]) and not has_companion(
        cluster, index
    ):
        cluster.request("PUT", f"/{name}", template("histograms"))  # Not a race, so let it say what is wrong.
    cluster.request("PUT", f"/{name}/_create/{STATE_ID}", state.to_json(), allow=[409])
