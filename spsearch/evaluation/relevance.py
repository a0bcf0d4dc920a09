"""Which hits are right for an example: those that share its label, or those that TREC qrels name."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from typing import Any, Protocol

from spsearch.evaluation.metrics import DEPTH
from spsearch.model.documents import values_at


class Relevance(Protocol):
    def gain(self, example: str, hit: str) -> int: ...

    def judged(self, example: str) -> Mapping[str, int]:
        """Every document that is judged for the example, and its gain."""

    def label(self, example: str) -> str:
        """What to show beside the example."""


class Labels:
    """A hit is relevant when it shares a label with the example."""

    def __init__(self, labelled: Iterable[tuple[str, frozenset[str]]]) -> None:
        self._labels = {id: labels for id, labels in labelled if labels}
        self._members: dict[str, list[str]] = defaultdict(list)
        for id, labels in self._labels.items():
            for label in labels:
                self._members[label].append(id)

    @property
    def distinct(self) -> int:
        return len(self._members)

    def examples(self) -> list[str]:
        """The documents for which some other document is relevant."""
        shared = {label for label, members in self._members.items() if len(members) > 1}
        return [id for id, labels in self._labels.items() if not shared.isdisjoint(labels)]

    def gain(self, example: str, hit: str) -> int:
        return int(not self._labels[example].isdisjoint(self._labels.get(hit, ())))

    def judged(self, example: str) -> Mapping[str, int]:
        return {
            id: 1 for label in sorted(self._labels[example]) for id in self._members[label] if id != example
        }

    def label(self, example: str) -> str:
        return ", ".join(sorted(self._labels[example]))


def labels_of(document: Mapping[str, Any], field: str) -> frozenset[str]:
    """A field's values as text. A blank, as in an empty CSV cell, is no label."""
    values = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values_at(document, field))
    return frozenset(str(value) for value in values if str(value).strip())


def ideal_gains(relevance: Relevance, example: str) -> Sequence[int]:
    return nlargest(DEPTH, relevance.judged(example).values())
