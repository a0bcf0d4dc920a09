"""What the index asks of an engine, and what it gets back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from spsearch.model.documents import Document, TermVector
from spsearch.model.results import Part
from spsearch.model.statistics import Statistics
from spsearch.model.where import Condition

RetrievalMeasure = Literal["sp", "related"]
"""The measures that an engine can search by. Any other reranks the best hits of one of these."""


@dataclass(frozen=True, slots=True)
class Search:
    examples: Sequence[TermVector]
    """A hit's score is its mean over these. At least one has a term, and an empty one adds 0."""
    k: int
    where: Sequence[Condition] = ()
    filter: Mapping[str, Any] | None = None
    """A query clause. Only a server is given one."""
    exclude: frozenset[str] = frozenset()
    min_similarity: float = 0.0
    """An engine may return matches that are less close, but never in place of one that is close enough."""
    fast: bool = False
    detailed: bool = False
    """Whether the caller needs the matches' vectors and the statistics behind their scores."""
    measure: RetrievalMeasure = "sp"
    only: Collection[str] | None = None
    """The ids to rank among. Only a folder is given them."""
    boosts: Sequence[float] = ()
    """If there are several examples, what each one's score is multiplied by. Only a folder is given them."""
    documents: bool = True
    """Whether the caller needs the matches' documents."""
    example_documents: Sequence[Document] = ()
    """The fields of each example, for a reranker that reads them. A text has none."""
    example_ids: frozenset[str] = frozenset()
    """The ids of the examples that the index has, whether or not they are excluded."""
    explain: bool = False


class Match(NamedTuple):
    id: str
    score: float
    closeness: float
    """The similarity, except that 1 only means that it may be a copy. See measure/similarity.py."""
    document: Document
    vector: TermVector | None = None
    """Present if the search is detailed, or the closeness is 1."""
    parts: tuple[Part, ...] = ()
    """A reranker's own explanation, where its score is no sum over terms."""


class TopDocs(NamedTuple):
    matches: Sequence[Match]
    """At most k, by falling score and then by id. Each shares a term with an example."""
    exact: bool = True
    statistics: Statistics | None = None
    """The statistics of the examples' terms, if the search is detailed."""
    warnings: Sequence[str] = ()
