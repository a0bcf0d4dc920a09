"""What the index asks of an engine, and what it gets back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spsearch.model.documents import Document, TermVector
from spsearch.model.statistics import Statistics
from spsearch.model.where import Condition


@dataclass(frozen=True, slots=True)
class Search:
    examples: Sequence[TermVector]
    """Scored by the mean. At least one has a term; an empty one adds 0 to the mean."""
    k: int
    where: Sequence[Condition] = ()
    filter: Mapping[str, Any] | None = None
    """A query clause. Only a server is given one."""
    exclude: frozenset[str] = frozenset()
    min_similarity: float = 0.0
    """An engine may leave out what falls below this, and need not."""
    fast: bool = False
    detailed: bool = False
    """Whether the caller needs the matches' vectors and the statistics behind their scores."""


@dataclass(frozen=True, slots=True)
class Match:
    id: str
    score: float
    document: Document
    vector: TermVector | None = None


@dataclass(frozen=True, slots=True)
class Ranking:
    matches: Sequence[Match]
    """At most k, by falling score and then by id. Each shares a term with an example."""
    own_score: float
    """The mean of `Sp(q, q)` over the examples."""
    exact: bool = True
    statistics: Statistics | None = None
    warnings: Sequence[str] = ()
