"""How an index turns documents into term vectors. Fixed when the index is made."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from spsearch.errors import UsageError

OWN_FIELD = "spsearch"
"""The one name under which a server's documents hold everything of ours."""


@dataclass(frozen=True, slots=True)
class Settings:
    analyzer: str | None = "standard"
    """None for an attached index, where the server analyses with the field's own analyzer."""
    text_fields: tuple[str, ...] = ("text",)
    id_field: str = "id"
    binary: bool = False
    keep_text: bool = True

    def __post_init__(self) -> None:
        if not self.text_fields:
            raise UsageError("No text field is named. Name at least one, such as text.")
        for name in (*self.text_fields, self.id_field):
            if not isinstance(name, str) or not all(part.strip() for part in name.split(".")):
                raise UsageError(f"{name!r} cannot name a field. Give a name such as text or page.body.")
        if not self.keep_text and self.id_field in self.text_fields:
            raise UsageError(f"{self.id_field!r} is the id and cannot be dropped. Keep the text.")

    @property
    def attached(self) -> bool:
        return self.analyzer is None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"text_fields": list(self.text_fields)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "text_fields": tuple(stored["text_fields"])})


def is_own(path: str) -> bool:
    return path.partition(".")[0] == OWN_FIELD
