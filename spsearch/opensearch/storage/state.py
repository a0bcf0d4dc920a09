"""The state document of the companion index: the collection's totals, and who is writing."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from spsearch.cluster.wire import Json
from spsearch.errors import StorageError
from spsearch.model.settings import Settings

FORMAT = 3
"""The newest format. An index is stored in the earliest one that holds its settings."""
_OPTIONAL = ("keep_versions", "awaited", "stand_ins")  # Stored only if set, as earlier formats lack them.
_ABANDONED_AFTER = 60.0  # Seconds without a heartbeat before a reader warns. It allows for unequal clocks.


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over the documents that the histograms count."""

    documents: int = 0
    occurrences: int = 0
    checksum: int = 0


@dataclass(frozen=True, slots=True)
class State:
    """The names of these fields are stored."""

    settings: Settings
    origin: str | None = None
    """A random id of a created index, also in its `_meta`. It tells apart indices that had one name."""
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
    keep_versions: bool = False
    """Whether the application sets versions itself, so that our writes must leave them as they are."""
    awaited: tuple[str, ...] = ()
    """The text fields that the application had yet to map at the last write."""
    stand_ins: bool = False
    """Whether our fields have the substitutes of own_mapping.py, which format 1 does not know."""

    @property
    def format(self) -> int:
        return max(2 if self.stand_ins else 1, self.settings.format)

    @property
    def abandoned(self) -> bool:
        return self.dirty and (self.writer is None or time.time() - self.heartbeat > _ABANDONED_AFTER)

    def to_json(self) -> Json:
        stored = {name: value for name, value in asdict(self).items() if value or name not in _OPTIONAL}
        return {"format": self.format, **stored, "settings": self.settings.to_json()}

    @classmethod
    def from_json(cls, stored: Json, index: str) -> Self:
        check_format(stored, index)
        values: dict[str, Any] = {name: stored[name] for name in cls.__slots__ if name in stored}
        values |= {"settings": Settings.from_json(stored["settings"]), "totals": Totals(**stored["totals"])}
        values["awaited"] = tuple(stored.get("awaited", ()))
        return cls(**values)


def check_format(stored: Json, index: str) -> None:
    if stored.get("format") not in range(1, FORMAT + 1):
        raise StorageError(
            f"{index} is stored in format {stored.get('format')}, and this release reads up to {FORMAT}. "
            "Upgrade spsearch."
        )


def companion_of(index: str) -> str:
    # A prefix, so that the user's templates and aliases for news* do not match it.
    return f"spsearch.{index}"
