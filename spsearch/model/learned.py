"""What `spsearch learn` stores with an index: a weight for each signal, and the fields that those read."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

FieldKind = Literal["date", "date, month first", "number", "category"]
"""How the values of a field that the user named as a signal are compared."""


@dataclass(frozen=True, slots=True)
class Learned:
    weights: Mapping[str, float] = field(default_factory=dict)
    """By the signal's name: what one unit of that signal adds to a score."""
    title_field: str | None = None
    links_field: str | None = None
    vector_field: str | None = None
    fields: Mapping[str, FieldKind] = field(default_factory=dict)
    links: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The links that vote, where they came from qrels. Links in a field are read from the documents."""
    examples: Sequence[str] = ()
    """The ids of the examples that `learn` saw. They cannot measure its quality."""
    baseline: str = "related"
    """The fixed measure that these weights were tested against, and that later ones must beat."""

    @property
    def signal_fields(self) -> tuple[str, ...]:
        named = (self.title_field, self.links_field, self.vector_field, *self.fields)
        return tuple(dict.fromkeys(name for name in named if name is not None))

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Weights that are no numbers, as in an edited export, raise `ValueError` or `TypeError`."""
        return cls(
            **{**stored, "weights": {name: float(each) for name, each in stored.get("weights", {}).items()}}
        )
