"""The table of measures. A new one needs its reranker in `measure/`, and a row here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from spsearch.errors import UsageError
from spsearch.measure import hybrid, related, sp
from spsearch.measure.learned import reranker as learned
from spsearch.model.documents import TermVector
from spsearch.model.engine import Engine
from spsearch.model.results import Part
from spsearch.model.search import Match, RetrievalMeasure, Search, TopDocs
from spsearch.model.settings import Settings
from spsearch.model.statistics import Statistics

Reranker = Callable[[Engine, Search, TopDocs], list[Match]]
"""Gives all the candidates their new scores at once. No score may be negative."""
TermExplainer = Callable[[Statistics, Sequence[TermVector], TermVector], list[Part]]
"""Returns a part for each example and term shared with a hit, in proportion to what it adds to the score."""


@dataclass(frozen=True, slots=True)
class Measure:
    name: str
    question: str
    """What it finds, in words that follow "It finds"."""
    retriever: RetrievalMeasure
    """What the engine finds the best documents by."""
    explain_terms: TermExplainer
    reranker: Reranker | None = None
    depth: int = 0
    """How many of the retriever's best documents the reranker reorders."""
    needs_weights: bool = False
    """Whether it reranks by the weights that `learn` stored, whose signals may read the documents' fields."""

    def check_usable(self, settings: Settings) -> None:
        if self.needs_weights and not settings.learned:
            raise UsageError(
                f"The measure {self.name} has no weights for this index yet. "
                "Run spsearch learn, or Index.learn, with --links-field, --qrels or --label-field."
            )


_ROWS = (
    Measure("sp", "the same kind of document", "sp", sp.explain),
    Measure(
        "hybrid", "the same kind of document, with BM25's help", "sp", sp.explain, hybrid.rerank, hybrid.DEPTH
    ),
    Measure("related", "documents on the same subject", "related", related.explain),
    Measure(
        "learned",
        "what your own links, labels or marks call similar",
        "related",
        related.explain,
        learned.rerank,
        learned.DEPTH,
        needs_weights=True,
    ),
)
MEASURES: Mapping[str, Measure] = {measure.name: measure for measure in _ROWS}

if TYPE_CHECKING:
    MeasureName = str
else:
    MeasureName = Literal[tuple(MEASURES)]  # The command line offers a Literal's values as choices.


def measure_named(name: object) -> Measure:
    if not isinstance(name, str) or name not in MEASURES:
        *others, last = MEASURES
        raise UsageError(f"There is no measure {name!r}. Choose {', '.join(others)} or {last}.")
    return MEASURES[name]
