"""What `compare` sets against each other. Each is given an example, and fetches its 25 best documents."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Unpack

from spsearch.evaluation.report.findings import SHOWN_HITS
from spsearch.index.index import Index
from spsearch.index.query import Options
from spsearch.model.documents import Document
from spsearch.relevance.metrics import DEPTH


@dataclass(frozen=True, slots=True)
class Example:
    """A document of the index, which is then left out of its own hits, or a topic with a text."""

    id: str
    text: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """As `Index.like` takes it."""
        return {"id": self.id} if self.text is None else {"text": self.text}


@dataclass(frozen=True, slots=True)
class Explained:
    id: str
    document: Document
    terms: Sequence[str]
    """By what they add to the score, largest first."""


class System(Protocol):
    def hits(self, example: Example) -> list[str]: ...

    def explained(self, example: Example) -> list[Explained]:
        """The first few hits."""


class Like:
    """`Index.like`, just as a user calls it."""

    def __init__(self, index: Index, **options: Unpack[Options]) -> None:
        self._index, self._options = index, options

    def hits(self, example: Example) -> list[str]:
        return [hit.id for hit in self._index.like(**example.arguments, k=DEPTH, **self._options)]

    def explained(self, example: Example) -> list[Explained]:
        options: Options = {**self._options, "explain": True}
        # As deep as `hits`, since what the fast mode finds depends on k.
        hits = self._index.like(**example.arguments, k=DEPTH, **options)
        return [Explained(h.id, h.document, [p.term for p in h.explanation or ()]) for h in hits[:SHOWN_HITS]]
