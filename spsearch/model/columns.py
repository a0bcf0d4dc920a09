"""What a filter needs to know of all the values that one field has."""

from collections.abc import Collection
from typing import Literal, Protocol

Comparison = Literal["tags", "text", "typed"]
"""How an engine compares a field: by its tags, only as text, or by the type that it is mapped as."""


class Columns(Protocol):
    def comparison(self, field: str) -> Comparison: ...

    def all_match(self, field: str, pattern: str, mismatch: str) -> bool:
        """Whether the values, as text, match a pattern that means the same to Python and to Lucene.

        `mismatch` matches the likely values that do not. It is for an engine that cannot negate a pattern.
        """

    def values(self, field: str) -> Collection[str]:
        """Return the distinct values, as text."""
