"""Which hits are right for an example: those that share its label, or those that its links or qrels name."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest

from spsearch.model.links import ids_in
from spsearch.relevance.metrics import DEPTH


class Relevance(ABC):
    question: str
    """The task that these judgements test, in words such as "finding documents with the same label"."""
    is_complete: bool
    """Whether a hit that is not judged is known to be irrelevant. With marks, it is unknown."""

    def is_judged(self, example: str, hit: str) -> bool:
        return self.is_complete or hit in self.judged(example)

    def gain(self, example: str, hit: str) -> int:
        return self.judged(example).get(hit, 0)

    @abstractmethod
    def judged(self, example: str) -> Mapping[str, int]:
        """Every document that is judged for the example, and its gain."""

    def with_nothing_relevant(self, ids: Iterable[str]) -> list[str]:
        """Return the ids that were judged as examples, but have no relevant hit."""
        return []

    def label(self, example: str) -> str:
        """What to show beside the example."""
        return ""


class Labels(Relevance):
    """A hit is relevant when it shares a label with the example."""

    question, is_complete = "finding documents with the same label", True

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


class Links(Relevance):
    """A hit is relevant when the example names its id."""

    question, is_complete = "finding the documents that a document links to", True

    def __init__(self, values: Mapping[str, frozenset[str]]) -> None:
        """`values` has every document, with what its field of links holds."""
        self.broken: list[str] = []
        self.named: dict[str, list[str]] = {}
        """What each document links to, broken links too."""
        self._links: dict[str, dict[str, int]] = {}
        for id, given in values.items():
            named = {link for value in given for link in ids_in(value, values)} - {id}
            if named:
                self.named[id] = sorted(named)
            self.broken += [link for link in named if link not in values]
            if found := sorted(link for link in named if link in values):
                self._links[id] = dict.fromkeys(found, 1)

    def examples(self) -> list[str]:
        return list(self._links)

    def judged(self, example: str) -> Mapping[str, int]:
        return self._links.get(example, {})


def ideal_gains(relevance: Relevance, example: str) -> Sequence[int]:
    return nlargest(DEPTH, relevance.judged(example).values())
