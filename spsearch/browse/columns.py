"""What a ranking is asked, and the column of hits that it answers with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from spsearch.model.documents import Document
from spsearch.model.results import Part
from spsearch.relevance.questions import Example


@dataclass(frozen=True, slots=True)
class Scope:
    """How many hits, and among which documents. The filters are those of `Index.like`."""

    k: int
    where: Mapping[str, Any] = field(default_factory=dict)
    filter: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class ColumnHit:
    id: str
    document: Document
    score: float
    similarity: float | None
    terms: Sequence[str]
    """The terms that it shares with the example, the weightiest first."""
    signals: Sequence[Part] = ()
    """Under `learned`, the few signals that say most about its rank."""


@dataclass(frozen=True, slots=True)
class Column:
    hits: Sequence[ColumnHit]
    notes: Sequence[str]
    """Why there are no hits, or what may be wrong with them."""
    seconds: float


class Ranking(Protocol):
    label: str
    about: str

    def column(self, example: Example, scope: Scope) -> Column: ...
