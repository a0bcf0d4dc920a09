"""How an index turns documents into term vectors, which is fixed when it is made, and its own measure."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from spsearch.errors import UsageError
from spsearch.model.learned import Learned

OWN_FIELD = "spsearch"
"""The one name under which a server's documents hold everything of ours."""

MAX_WEIGHT = 1000  # Counts are 32-bit, and this leaves room for two million repeats of a word.

ANALYSIS_VERSION = 3
"""How a new index reads files and counts words. An index keeps the version that it was made with.

1 counts markup as words, and 2 leaves it out. 3 gives one term for the ways of writing a word, leaves out
a site's navigation, and gives pages a title and links. Each came with the format of the same number.
"""

_WEIGHTED = re.compile(r"(.*)\^\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)?\s*", re.DOTALL)
_SINCE_FORMAT_2 = ("weights", "measure", "strip_markup")


@dataclass(frozen=True, slots=True)
class Settings:
    analyzer: str | None = "standard"
    """None where the server analyses with the field's own analyzer, as for an attached index."""
    text_fields: tuple[str, ...] = ("text",)
    id_field: str = "id"
    binary: bool = False
    keep_text: bool = True
    weights: tuple[int, ...] = ()
    """What each text field's counts are multiplied by. Empty when every weight is 1."""
    measure: str = "sp"
    """For queries that name none."""
    strip_markup: bool = field(default=False, compare=False)
    """Whether markup is left out of the counts, as it is from `analysis_version` 2 on."""
    learned: Learned | None = field(default=None, compare=False, repr=False)
    """The weights of the measure `learned`, once `learn` has stored some."""
    analysis_version: int = field(default=1, compare=False)
    """See `ANALYSIS_VERSION`."""

    def __post_init__(self) -> None:
        if self.analysis_version not in range(1, ANALYSIS_VERSION + 1):
            raise UsageError(f"This release has no analysis version {self.analysis_version!r}. Upgrade it.")
        if self.strip_markup or self.analysis_version > 1:  # Format 2 has `strip_markup`, and no version.
            object.__setattr__(self, "strip_markup", True)
            object.__setattr__(self, "analysis_version", max(self.analysis_version, 2))
        if not self.text_fields:
            raise UsageError("No text field is named. Name at least one, such as text.")
        for name in (*self.text_fields, self.id_field):
            if not isinstance(name, str) or not all(part.strip() for part in name.split(".")):
                raise UsageError(f"{name!r} cannot name a field. Give a name such as text or page.body.")
        if not self.keep_text and self.id_field in self.text_fields:
            raise UsageError(f"{self.id_field!r} is the id and cannot be dropped. Keep the text.")
        if self.weights and len(self.weights) != len(self.text_fields):
            raise UsageError("The weights do not match the text fields. Give one for each.")
        if self.weights and self.binary:
            raise UsageError(
                "A binary index keeps no counts for a weight to multiply. Leave one of them out."
            )

    @property
    def attached(self) -> bool:
        return self.analyzer is None

    @property
    def field_weights(self) -> dict[str, int]:
        return dict(zip(self.text_fields, self.weights or [1] * len(self.text_fields), strict=True))

    @property
    def spelled_fields(self) -> list[str]:
        """As a user writes them, such as `title^3` and `body`."""
        return [name if weight == 1 else f"{name}^{weight}" for name, weight in self.field_weights.items()]

    @property
    def signal_fields(self) -> tuple[str, ...]:
        """The fields that the measure `learned` reads from documents."""
        return self.learned.signal_fields if self.learned else ()

    @property
    def format(self) -> int:
        """The earliest format that can hold these settings."""
        if self.learned or self.analysis_version > 2:
            return 3
        return 2 if self.weights or self.measure != "sp" or self.strip_markup else 1

    def counts_like(self, other: "Settings") -> bool:
        """Whether they differ at most in the measure and its learned weights."""
        return (
            replace(other, measure=self.measure) == self and other.analysis_version == self.analysis_version
        )

    def to_json(self) -> dict[str, Any]:
        stored = asdict(replace(self, learned=None))
        stored |= {"text_fields": list(self.text_fields), "weights": list(self.weights)}
        del stored["learned"]
        if self.format < 3:
            del stored["analysis_version"]
        if self.learned:
            stored["learned"] = self.learned.to_json()
        return {key: value for key, value in stored.items() if self.format > 1 or key not in _SINCE_FORMAT_2}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        converted: dict[str, Any] = {key: tuple(stored.get(key, ())) for key in ("text_fields", "weights")}
        if stored.get("learned"):
            converted["learned"] = Learned.from_json(stored["learned"])
        return cls(**{**stored, **converted})


def weighted_fields(given: Iterable[str]) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Read names such as `title^3` into `Settings.text_fields` and `Settings.weights`."""
    weights: dict[str, float] = {}
    for written in given:
        name, weight = _weighted(written)
        if weights.setdefault(name, weight) != weight:
            raise UsageError(f"The text field {name!r} is given two weights. Name it once.")
    # Counts are whole, so weights are rounded. If one is below 1, all are first scaled up alike.
    least = min([1.0, *weights.values()])
    whole = tuple(math.floor(min(weight / least, MAX_WEIGHT) + 0.5) for weight in weights.values())
    return tuple(weights), whole if set(whole) - {1} else ()


def is_own(path: str) -> bool:
    """Whether a field on a server is one of those that spsearch adds."""
    return path.partition(".")[0] == OWN_FIELD


def _weighted(written: str) -> tuple[str, float]:
    if not isinstance(written, str):
        raise UsageError(f"{written!r} cannot name a field. Give a name such as text or page.body.")
    if not (found := _WEIGHTED.fullmatch(written)):
        return written, 1.0
    try:
        weight = float(found[2] or "")
    except ValueError:
        weight = 0.0
    if not 0 < weight <= MAX_WEIGHT:
        raise UsageError(
            f"{written!r} has no usable weight. Give one above 0, up to {MAX_WEIGHT:,}, as in {found[1]}^3."
        )
    return found[1], weight
