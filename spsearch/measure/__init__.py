"""The measures, one a file, and a naive reference to check them against."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from spsearch.measure import hybrid, related, sp
from spsearch.model.documents import TermVector
from spsearch.model.results import Part
from spsearch.model.search import Match, Order
from spsearch.model.statistics import Statistics


class Measure(Protocol):
    """What a query needs of a measure. The module itself fulfils this."""

    ORDER: Order
    """What the engine searches by."""
    WINDOW: int
    """How many of the engine's best matches `rescore` reorders at least, or 0 if their order is final."""

    def rescore(self, statistics: Statistics, examples: Sequence[TermVector], match: Match) -> float: ...

    def explain(self, statistics: Statistics, examples: Sequence[TermVector], y: TermVector) -> list[Part]:
        """Return a part for each example and shared term. Their shares are in proportion to the score's."""


MEASURES: Mapping[str, Measure] = {"sp": sp, "hybrid": hybrid, "related": related}
